#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>

namespace hotrapfs::fuse {

// Whether polling for the next request is better than sleeping. Thread-safe.
//
// A polling thread yields its core between attempts. If a busy thread takes the core, requests wait
// for the end of that thread's time slice, whereas a sleeping reader would be woken ahead of it. So
// after a long yield, polling is switched off for a while.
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
  // Keeps long yields to about 3% of the time.
  static constexpr int kPauseFactor = 30;
  // Bounds the pause after a very long yield, such as a suspend.
  static constexpr std::chrono::milliseconds kLongestPause{250};

  std::atomic<Clock::time_point> paused_until_ = Clock::time_point::min();
};

}  // namespace hotrapfs::fuse
