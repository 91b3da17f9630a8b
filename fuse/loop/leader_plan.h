#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "fuse/protocol/caller.h"

namespace hotrapfs::fuse {

// Estimates how many threads have sent requests lately, by hashing their ids into 64 bits. Note is
// thread-safe.
class CallerCounter {
 public:
  void Note(Caller caller) {
    if (caller == Caller::kUnknown) return;
    const uint64_t bit = uint64_t{1} << (static_cast<uint32_t>(caller) % 64);
    if ((seen_.load(std::memory_order_relaxed) & bit) == 0) seen_ |= bit;
  }

  // Call once a tick. A silent caller is counted for a few more ticks, since it may only be waiting
  // for a core.
  unsigned Count() {
    const unsigned count = std::popcount(seen_ | seen_before_);
    if (++ticks_ % kTicksPerRound == 0) seen_before_ = seen_.exchange(0);
    return count;
  }

 private:
  // A silent caller is forgotten after one to two rounds: 8 to 16 ms with the default tick.
  static constexpr unsigned kTicksPerRound = 4;

  std::atomic<uint64_t> seen_ = 0;
  uint64_t seen_before_ = 0;
  unsigned ticks_ = 0;
};

// How many threads should read the device, and how they should wait.
struct alignas(4) LeaderPlan {
  uint8_t leaders = 1;
  // Leaders sleep in read(2) between requests instead of polling, as callers need their cores.
  bool blocking_reads = false;
  // There is one leader for each core, and each is pinned to its own.
  bool pinned = false;
  // A leader lets another thread take over even for a brief wait, since requests may be queued.
  // Otherwise it just waits: handing over costs more than one read of the fast disk.
  bool hand_over_brief_waits = true;
};

// What the leaders have seen lately.
struct LoopLoad {
  unsigned callers = 0;
  bool backlog = false;  // the device was never empty during the last tick
  // The same, in any of the last few ticks. One caller can cause it, with asynchronous reads.
  bool recent_backlog = false;
};

// If the callers fit on half of the cores, one leader polls on a spare core, and more are added
// only while there is a backlog. With more callers, polling would take a core from a caller and a
// single leader would leave cores idle, so there is one sleeping leader for each caller.
inline LeaderPlan PlanLeaders(unsigned cores, unsigned leaders, const LoopLoad& load) {
  const bool short_of_cores = 2 * load.callers > cores;
  unsigned wanted = load.backlog ? std::min(leaders + 1, std::max(cores / 2, 1U)) : 1;
  if (short_of_cores) wanted = std::min(load.callers, cores);
  return {
      .leaders = static_cast<uint8_t>(wanted),
      .blocking_reads = short_of_cores,
      .pinned = short_of_cores && wanted == cores && cores > 1,
      .hand_over_brief_waits = load.recent_backlog || load.callers == 0 || load.callers > wanted};
}

}  // namespace hotrapfs::fuse
