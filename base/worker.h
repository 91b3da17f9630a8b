#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

namespace hotrapfs {

// A background thread that runs `step` at the start, when woken, and when the delay that the last
// step returned has passed. With no delay it sleeps until woken, so an idle store uses no CPU.
class Worker {
 public:
  using Clock = std::chrono::steady_clock;
  using Delay = std::optional<Clock::duration>;
  static constexpr Delay kUntilWoken = std::nullopt;
  static constexpr Delay kAtOnce = Clock::duration::zero();

  Worker() = default;
  ~Worker() { Stop(); }

  // `name` is what ps shows, up to 15 bytes.
  void Start(std::string name, std::function<Delay()> step);
  // Asks for one more step, within `delay`. Thread-safe, also before Start and after Stop.
  void Wake(Clock::duration delay = {});
  // Waits for the step under way, if any, and ends the thread.
  void Stop();

 private:
  void Run(const std::function<Delay()>& step);

  std::mutex mutex_;
  std::condition_variable changed_;
  Clock::time_point due_ = Clock::time_point::min();
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace hotrapfs
