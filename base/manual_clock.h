#pragma once

#include <atomic>
#include <chrono>
#include <thread>

#include "base/clock.h"

namespace hotrapfs {

// A clock that stands still until Advance() moves it, for tests and simulations. Threads that wait
// for a deadline notice within a millisecond of real time that it has passed.
class ManualClock final : public Clock {
 public:
  explicit ManualClock(WallTime start = std::chrono::system_clock::now()) : start_(start) {}

  void Advance(Duration duration) { elapsed_ += duration.count(); }

  // The instants start a day after zero, which the code uses for "long ago".
  Instant Now() const override { return Instant(std::chrono::hours(24) + Duration(elapsed_)); }
  WallTime WallNow() const override { return start_ + Duration(elapsed_); }
  void WaitUntil(CondVar& condition, Mutex& mutex, Instant deadline) const override
      REQUIRES(mutex) {
    if (Now() >= deadline) return;
    condition.WaitUntil(mutex, std::chrono::steady_clock::now() + std::chrono::milliseconds(1));
  }
  // Work takes no time. Otherwise an Advance() during a step would put off the next one.
  Instant EndOfWork(Instant start) const override { return start; }
  void Pause(Duration /*duration*/) const override { std::this_thread::yield(); }

 private:
  const WallTime start_;
  std::atomic<Duration::rep> elapsed_ = 0;
};

}  // namespace hotrapfs
