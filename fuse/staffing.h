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
struct Staffing {
  unsigned leaders = 1;
  bool spin = true;  // between requests, rather than sleep
};

// While half of the cores hold the callers, leaders spin on the others, and one is added only if
// those there are never catch up. With more callers a spinner would take a caller's core, and a
// single leader would leave cores idle, so each caller gets a leader that sleeps between requests.
inline Staffing PlanStaffing(unsigned cores, unsigned callers, unsigned leaders, bool backlog) {
  if (2 * callers > cores) return {.leaders = std::min(callers, cores), .spin = false};
  return {.leaders = backlog ? std::min(leaders + 1, std::max(cores / 2, 1U)) : 1, .spin = true};
}

}  // namespace hotrapfs::fuse
