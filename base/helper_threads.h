#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "base/killable.h"
#include "base/mutex.h"
#include "base/status.h"

namespace hotrapfs {

// Makes work killable that is not, such as a read of a stalled disk: another thread does it, and
// the caller only waits for that thread. Threads start as they are needed. Thread-safe.
class HelperThreads {
 public:
  // `name` is what ps shows, up to 15 bytes.
  HelperThreads(std::string name, size_t most_threads)
      : name_(std::move(name)), most_threads_(most_threads) {}
  // Waits for the jobs that killed callers have left running.
  ~HelperThreads();

  // Returns the Status or Result of `work`, or EINTR if the caller is killed first. Work that has
  // begun then goes on, so it must not refer to the caller's stack. A thread that has no KillWatch
  // does the work itself.
  template <typename Work>
  auto Run(Work work) -> decltype(work()) {
    if (KillWatch::current() == nullptr) return work();
    const auto outcome = std::make_shared<std::optional<decltype(work())>>();
    RETURN_IF_ERROR(Await([outcome, work = std::move(work)] { outcome->emplace(work()); }));
    return std::move(**outcome);
  }

 private:
  struct Job {
    std::function<void()> work;
    CondVar finished;
    bool done = false;
  };

  Status Await(std::function<void()> work);
  void StartThread() REQUIRES(mutex_);
  void Serve();

  const std::string name_;
  const size_t most_threads_;
  Mutex mutex_;
  CondVar queued_;
  std::deque<std::shared_ptr<Job>> queue_ GUARDED_BY(mutex_);
  std::vector<std::thread> threads_ GUARDED_BY(mutex_);
  size_t busy_threads_ GUARDED_BY(mutex_) = 0;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs
