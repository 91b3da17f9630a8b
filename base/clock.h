#pragma once

#include <chrono>

#include "base/mutex.h"

namespace hotrapfs {

using Duration = std::chrono::steady_clock::duration;
// A moment for measuring intervals. It never goes back, and means nothing after a restart.
using Instant = std::chrono::steady_clock::time_point;
// A date and time, for storing and showing.
using WallTime = std::chrono::system_clock::time_point;

// The one source of time for ralt/, tiering/ and objstore/. A test passes a ManualClock in
// tiering::Options, and so lives through a year in seconds. Thread-safe.
class Clock {
 public:
  static const Clock& System();

  virtual ~Clock() = default;

  virtual Instant Now() const = 0;
  virtual WallTime WallNow() const = 0;
  // Waits until `condition` is notified or the deadline has passed. It may also return early.
  virtual void WaitUntil(CondVar& condition, Mutex& mutex, Instant deadline) const
      REQUIRES(mutex) = 0;
  // When work that began at `start` and has just returned counts as having ended.
  virtual Instant EndOfWork(Instant /*start*/) const { return Now(); }
  // A short pause that lets another thread or process get on. Nothing may depend on its length.
  virtual void Pause(Duration duration) const = 0;
};

}  // namespace hotrapfs
