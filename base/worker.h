#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <thread>

#include "base/clock.h"
#include "base/mutex.h"

namespace hotrapfs {

// A background thread that runs `step` at the start, when woken, and when the delay that the last
// step returned has passed. With no delay it sleeps until woken, so an idle store uses no CPU.
class Worker {
 public:
  using Delay = std::optional<Duration>;
  static constexpr Delay kUntilWoken = std::nullopt;
  static constexpr Delay kAtOnce = Duration::zero();

  static Delay Sooner(Delay a, Delay b) { return a && b ? std::min(a, b) : a ? a : b; }

  explicit Worker(const Clock& clock) : clock_(clock) {}
  ~Worker() { Stop(); }

  // `name` is what ps shows, up to 15 bytes.
  void Start(std::string name, std::function<Delay()> step);
  // Asks for one more step, within `delay`. Thread-safe, also before Start and after Stop.
  void Wake(Duration delay = {});
  // Waits for the step under way, if any, and ends the thread.
  void Stop();

 private:
  void Run(const std::function<Delay()>& step);

  const Clock& clock_;
  Mutex mutex_;
  CondVar changed_;
  Instant due_ GUARDED_BY(mutex_) = Instant::min();
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace hotrapfs
