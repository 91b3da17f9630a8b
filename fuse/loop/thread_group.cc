#include "fuse/loop/thread_group.h"

#include <pthread.h>

#include <utility>

namespace hotrapfs::fuse {

Status ThreadGroup::Start(std::function<void()> work) {
  const MutexLock lock(mutex_);
  const auto self = threads_.emplace(threads_.end());
  ++size_;
  try {
    *self = std::thread([this, self, work = std::move(work)]() mutable {
      pthread_setname_np(pthread_self(), name_);
      std::exchange(work, nullptr)();
      Leave(self);
    });
  } catch (const std::exception& error) {
    threads_.erase(self);
    --size_;
    return Error(EAGAIN, "cannot start a thread to serve requests: {}", error.what());
  }
  return {};
}

void ThreadGroup::Leave(Threads::iterator self) {
  MutexLock lock(mutex_);
  std::thread previous = std::exchange(last_ended_, std::move(*self));
  threads_.erase(self);
  if (--size_ == 0) all_ended_.NotifyAll();
  lock.Unlock();
  if (previous.joinable()) previous.join();
}

void ThreadGroup::Join() {
  const MutexLock lock(mutex_);
  while (!threads_.empty()) all_ended_.Wait(mutex_);
  if (last_ended_.joinable()) last_ended_.join();
}

}  // namespace hotrapfs::fuse
