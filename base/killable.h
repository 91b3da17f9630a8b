#pragma once

#include <utility>

#include "base/mutex.h"
#include "base/status.h"

// Waits that end with EINTR if the program on whose behalf the thread waits is killed. Use them
// wherever a wait can last as long as the slow disk stalls or the store is full. On a thread that
// works for no program, they are ordinary waits.
namespace hotrapfs {

// While one exists, its thread works for a program that may be killed.
class KillWatch {
 public:
  KillWatch(const KillWatch&) = delete;
  KillWatch& operator=(const KillWatch&) = delete;

  // Null if this thread's waits cannot be ended.
  static KillWatch* current() { return current_; }

  // Once true, it stays true. It is asked often during a wait, with no lock that the wait needs.
  virtual bool CallerKilled() = 0;

 protected:
  KillWatch() { current_ = this; }
  ~KillWatch() { current_ = nullptr; }

 private:
  friend class Unkillable;
  static inline thread_local KillWatch* current_ = nullptr;
};

// While one exists, this thread's waits go on whatever happens to its caller.
class Unkillable {
 public:
  Unkillable() : watch_(std::exchange(KillWatch::current_, nullptr)) {}
  ~Unkillable() { KillWatch::current_ = watch_; }
  Unkillable(const Unkillable&) = delete;
  Unkillable& operator=(const Unkillable&) = delete;

 private:
  KillWatch* const watch_;
};

// For a loop that wakes by itself several times a second. It may let go of `mutex` for a moment.
Status CheckNotKilled(Mutex& mutex) REQUIRES(mutex);

// Like CondVar::Wait, so call it in a loop.
Status WaitKillably(CondVar& condition, Mutex& mutex) REQUIRES(mutex);

// Takes `mutex` unless it fails. Follow it with AssertHeld, and adopt the lock in a MutexLock.
Status LockKillably(Mutex& mutex);

}  // namespace hotrapfs
