#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

namespace hotrapfs::fuse {

// The thread that sent a request.
enum class Caller : uint32_t { kUnknown = 0 };

// Estimates how many threads have sent requests lately. Note is thread-safe.
class CallerCensus {
 public:
  void Note(Caller caller) {
    if (caller == Caller::kUnknown) return;
    const uint64_t bit = uint64_t{1} << (static_cast<uint32_t>(caller) % 64);
    if ((seen_.load(std::memory_order_relaxed) & bit) == 0) seen_ |= bit;
  }

  // Call once a tick. A caller counts for a few more, since it may only have lost its core.
  unsigned Count() {
    const unsigned count = std::popcount(seen_ | seen_before_);
    if (++ticks_ % kTicksPerRound == 0) seen_before_ = seen_.exchange(0);
    return count;
  }

 private:
  static constexpr unsigned kTicksPerRound = 4;

  std::atomic<uint64_t> seen_ = 0;
  uint64_t seen_before_ = 0;
  unsigned ticks_ = 0;
};

// How many threads should read the device, and how they should wait.
struct alignas(4) Staffing {
  uint8_t leaders = 1;
  bool crowded = false;  // leaders share cores with callers, and sleep between requests
  bool seated = false;   // every core needs a leader
  // There may be more requests than leaders, so even a brief wait needs a stand-in.
  bool hand_over_briefly = true;
};

// What the leaders have seen lately.
struct Demand {
  unsigned callers = 0;
  bool backlog = false;         // the device was never empty during the last tick
  bool recent_backlog = false;  // as asynchronous reads cause, which all come from one caller
};

// While half of the cores hold the callers, leaders poll on the others, and one is added only if
// those there are never catch up. With more callers a poller would take a caller's core, and a
// single leader would leave cores idle, so each caller gets a leader.
inline Staffing PlanStaffing(unsigned cores, unsigned leaders, const Demand& demand) {
  const bool crowded = 2 * demand.callers > cores;
  unsigned wanted = demand.backlog ? std::min(leaders + 1, std::max(cores / 2, 1U)) : 1;
  if (crowded) wanted = std::min(demand.callers, cores);
  return {
      .leaders = static_cast<uint8_t>(wanted),
      .crowded = crowded,
      .seated = crowded && wanted == cores && cores > 1,
      .hand_over_briefly = demand.recent_backlog || demand.callers == 0 || demand.callers > wanted};
}

}  // namespace hotrapfs::fuse
