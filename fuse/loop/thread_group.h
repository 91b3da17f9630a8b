#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "base/mutex.h"
#include "base/status.h"

namespace hotrapfs::fuse {

// Threads that are started as they are needed, and end by themselves. Thread-safe.
class ThreadGroup {
 public:
  // `name` is what ps shows, up to 15 bytes.
  explicit ThreadGroup(const char* name) : name_(name) {}
  ~ThreadGroup() { Join(); }
  ThreadGroup(const ThreadGroup&) = delete;
  ThreadGroup& operator=(const ThreadGroup&) = delete;

  Status Start(std::function<void()> work);
  // Waits until all have ended, with any that they start meanwhile.
  void Join();
  unsigned size() const { return size_; }

 private:
  using Threads = std::list<std::thread>;

  void Leave(Threads::iterator self);

  const char* const name_;
  std::atomic<unsigned> size_ = 0;
  Mutex mutex_;
  CondVar all_ended_;
  Threads threads_ GUARDED_BY(mutex_);
  std::thread last_ended_ GUARDED_BY(mutex_);  // joined by the next thread to end, or by Join
};

}  // namespace hotrapfs::fuse
