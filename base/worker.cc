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

void Worker::Wake(Duration delay) {
  const Instant due = clock_.Now() + delay;
  const MutexLock lock(mutex_);
  if (due >= due_) return;
  due_ = due;
  changed_.NotifyOne();
}

void Worker::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    changed_.NotifyOne();
  }
  if (thread_.joinable()) thread_.join();
}

void Worker::Run(const std::function<Delay()>& step) {
  MutexLock lock(mutex_);
  while (!stopping_) {
    if (due_ == Instant::max()) {
      changed_.Wait(mutex_);
    } else if (const Instant due = due_; clock_.Now() < due) {
      clock_.WaitUntil(changed_, mutex_, due);
    } else {
      due_ = Instant::max();
      lock.Unlock();
      const Instant start = clock_.Now();
      const Delay delay = step();
      lock.Lock();
      if (delay) due_ = std::min(due_, clock_.EndOfWork(start) + *delay);
    }
  }
}

}  // namespace hotrapfs
