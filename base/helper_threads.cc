#include "base/helper_threads.h"

#include <pthread.h>

#include <system_error>

#include "base/blocking.h"

namespace hotrapfs {

HelperThreads::~HelperThreads() {
  MutexLock lock(mutex_);
  stopping_ = true;
  queued_.NotifyAll();
  std::vector<std::thread> threads = std::move(threads_);
  lock.Unlock();
  for (std::thread& thread : threads) thread.join();
}

Status HelperThreads::Await(std::function<void()> work) {
  AboutToBlock();  // first, or a new thread would inherit this one's binding to a core
  MutexLock lock(mutex_);
  RETURN_IF_ERROR(CheckNotKilled(mutex_));
  if (busy_threads_ + queue_.size() >= threads_.size()) StartThread();
  if (threads_.empty()) {
    lock.Unlock();
    work();
    return {};
  }
  const auto job = std::make_shared<Job>();
  job->work = std::move(work);
  queue_.push_back(job);
  queued_.NotifyOne();
  while (!job->done) {
    if (Status status = WaitKillably(job->finished, mutex_); !status.ok()) {
      std::erase(queue_, job);
      return status;
    }
  }
  return {};
}

void HelperThreads::StartThread() {
  if (threads_.size() >= most_threads_) return;
  try {
    threads_.emplace_back([this] { Serve(); });
  } catch (const std::system_error&) {
    return;  // the threads that there are will do the work
  }
}

void HelperThreads::Serve() {
  pthread_setname_np(pthread_self(), name_.c_str());
  MutexLock lock(mutex_);
  while (!stopping_) {
    if (queue_.empty()) {
      queued_.Wait(mutex_);
      continue;
    }
    const std::shared_ptr<Job> job = std::move(queue_.front());
    queue_.pop_front();
    ++busy_threads_;
    lock.Unlock();
    std::exchange(job->work, nullptr)();
    lock.Lock();
    --busy_threads_;
    job->done = true;
    job->finished.NotifyOne();
  }
}

}  // namespace hotrapfs
