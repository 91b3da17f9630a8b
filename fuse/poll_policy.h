#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>

namespace hotrapfs::fuse {

// Whether polling for the next request is better than sleeping. Thread-safe.
//
// A poller yields its core between looks. If a busy thread takes the core, requests wait for the
// end of that thread's time slice, whereas a sleeper would be woken ahead of it. So polling pauses
// whenever that happens, for long enough that such waits are a small share of the time.
class PollPolicy {
 public:
  using Clock = std::chrono::steady_clock;

  bool ShouldPoll(Clock::time_point now) const {
    return now >= paused_until_.load(std::memory_order_relaxed);
  }

  void NoteYield(Clock::time_point from, Clock::time_point to) {
    if (to - from < kLongYield) return;
    const auto pause = std::min<Clock::duration>((to - from) * kPauseFactor, kLongestPause);
    paused_until_.store(to + pause, std::memory_order_relaxed);
  }

 private:
  // More than a caller runs between requests, and less than a time slice.
  static constexpr std::chrono::microseconds kLongYield{500};
  static constexpr int kPauseFactor = 30;
  static constexpr std::chrono::milliseconds kLongestPause{250};

  std::atomic<Clock::time_point> paused_until_ = Clock::time_point::min();
};

}  // namespace hotrapfs::fuse
