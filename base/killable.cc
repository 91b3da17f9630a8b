#include "base/killable.h"

#include <chrono>

#include "base/blocking.h"

namespace hotrapfs {
namespace {

// Nothing announces a kill, so a waiter wakes this often to ask. People do not notice the delay.
constexpr std::chrono::milliseconds kKillCheckInterval(100);

Status Killed() { return Status(EINTR, "the caller was killed"); }

}  // namespace

Status CheckNotKilled(Mutex& mutex) {
  KillWatch* const watch = KillWatch::current();
  if (watch == nullptr) return {};
  mutex.unlock();
  const bool killed = watch->CallerKilled();
  mutex.lock();
  return killed ? Killed() : Status();
}

Status WaitKillably(CondVar& condition, Mutex& mutex) {
  AboutToBlock();
  if (KillWatch::current() == nullptr) {
    condition.Wait(mutex);
    return {};
  }
  condition.WaitUntil(mutex, std::chrono::steady_clock::now() + kKillCheckInterval);
  return CheckNotKilled(mutex);
}

HOTRAPFS_LOCKING(no_thread_safety_analysis)
Status LockKillably(Mutex& mutex) {
  if (mutex.try_lock()) return {};
  AboutToBlock();
  KillWatch* const watch = KillWatch::current();
  if (watch == nullptr) {
    mutex.lock();
    return {};
  }
  while (!mutex.TryLockFor(kKillCheckInterval)) {
    if (watch->CallerKilled()) return Killed();
  }
  return {};
}

}  // namespace hotrapfs
