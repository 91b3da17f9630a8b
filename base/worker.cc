#include "base/worker.h"

#include <pthread.h>

#include <algorithm>
#include <utility>

namespace hotrapfs {

void Worker::Start(std::string name, std::function<Delay()> step) {
  thread_ = std::thread([this, name = std::move(name), step = std::move(step)] {
    pthread_setname_np(pthread_self(), name.c_str());
    Run(step);
  });
}

void Worker::Wake(Clock::duration delay) {
  const Clock::time_point due = Clock::now() + delay;
  const std::lock_guard lock(mutex_);
  if (due >= due_) return;
  due_ = due;
  changed_.notify_one();
}

void Worker::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

void Worker::Run(const std::function<Delay()>& step) {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (due_ == Clock::time_point::max()) {
      changed_.wait(lock);
    } else if (const Clock::time_point due = due_; Clock::now() < due) {
      changed_.wait_until(lock, due);
    } else {
      due_ = Clock::time_point::max();
      lock.unlock();
      const Delay delay = step();
      lock.lock();
      if (delay) due_ = std::min(due_, Clock::now() + *delay);
    }
  }
}

}  // namespace hotrapfs
