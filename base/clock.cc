#include "base/clock.h"

#include <thread>

namespace hotrapfs {
namespace {

class SystemClock final : public Clock {
 public:
  Instant Now() const override { return std::chrono::steady_clock::now(); }
  WallTime WallNow() const override { return std::chrono::system_clock::now(); }
  void WaitUntil(CondVar& condition, Mutex& mutex, Instant deadline) const override
      REQUIRES(mutex) {
    condition.WaitUntil(mutex, deadline);
  }
  void Pause(Duration duration) const override { std::this_thread::sleep_for(duration); }
};

}  // namespace

const Clock& Clock::System() {
  static const SystemClock* const clock = new SystemClock;  // threads may outlive static objects
  return *clock;
}

}  // namespace hotrapfs
