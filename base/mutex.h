#pragma once

#include <pthread.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>

// The standard library's locks, with the attributes of clang's thread safety analysis. The lint
// runs that analysis, so a field marked GUARDED_BY(mutex_) cannot be used without its lock.
// Clang does not know that a lambda runs under its caller's lock: call AssertHeld() inside it.

#ifdef __clang__
#define HOTRAPFS_LOCKING(attribute) __attribute__((attribute))
#else
#define HOTRAPFS_LOCKING(attribute)
#endif

// On a field: use it only with this lock.
#undef GUARDED_BY  // Abseil defines it too, with the same meaning
#define GUARDED_BY(mutex) HOTRAPFS_LOCKING(guarded_by(mutex))
// On a function: the caller holds these locks, or must not hold them.
#define REQUIRES(...) HOTRAPFS_LOCKING(requires_capability(__VA_ARGS__))
#define REQUIRES_SHARED(...) HOTRAPFS_LOCKING(requires_shared_capability(__VA_ARGS__))
#define EXCLUDES(...) HOTRAPFS_LOCKING(locks_excluded(__VA_ARGS__))
// On a function: it returns with these locks taken, or released.
#define ACQUIRES(...) HOTRAPFS_LOCKING(acquire_capability(__VA_ARGS__))
#define RELEASES(...) HOTRAPFS_LOCKING(release_capability(__VA_ARGS__))

namespace hotrapfs {

class HOTRAPFS_LOCKING(capability("mutex")) Mutex {
 public:
  // In lower case, so that a std::unique_lock can carry the lock out of a function. The analysis
  // cannot follow that.
  void lock() ACQUIRES() { mutex_.lock(); }
  bool try_lock() HOTRAPFS_LOCKING(try_acquire_capability(true)) { return mutex_.try_lock(); }
  void unlock() RELEASES() { mutex_.unlock(); }
  // In real time.
  bool TryLockFor(std::chrono::nanoseconds patience)
      HOTRAPFS_LOCKING(try_acquire_capability(true)) {
    const auto deadline = std::chrono::system_clock::now().time_since_epoch() + patience;
    const auto seconds = std::chrono::floor<std::chrono::seconds>(deadline);
    const timespec until{.tv_sec = seconds.count(), .tv_nsec = (deadline - seconds).count()};
    return pthread_mutex_timedlock(mutex_.native_handle(), &until) == 0;
  }

  // Tells the analysis what it cannot see. It checks nothing at run time.
  void AssertHeld() const HOTRAPFS_LOCKING(assert_capability()) {}

 private:
  friend class CondVar;

  std::mutex mutex_;
};

class HOTRAPFS_LOCKING(capability("mutex")) SharedMutex {
 public:
  void lock() ACQUIRES() { mutex_.lock(); }
  void unlock() RELEASES() { mutex_.unlock(); }
  void lock_shared() HOTRAPFS_LOCKING(acquire_shared_capability()) { mutex_.lock_shared(); }
  void unlock_shared() HOTRAPFS_LOCKING(release_shared_capability()) { mutex_.unlock_shared(); }

  void AssertHeld() const HOTRAPFS_LOCKING(assert_capability()) {}

 private:
  std::shared_mutex mutex_;
};

// Holds a Mutex or a SharedMutex exclusively, until the end of the scope.
template <typename M>
class HOTRAPFS_LOCKING(scoped_lockable) MutexLock {
 public:
  explicit MutexLock(M& mutex) ACQUIRES(mutex) : lock_(mutex) {}
  // Takes over a lock that the caller holds, for example after try_lock().
  MutexLock(M& mutex, std::adopt_lock_t adopt) REQUIRES(mutex) : lock_(mutex, adopt) {}
  ~MutexLock() RELEASES() {}  // NOLINT(*-use-equals-default): that cannot carry the attribute

  void Unlock() RELEASES() { lock_.unlock(); }
  void Lock() ACQUIRES() { lock_.lock(); }

 private:
  std::unique_lock<M> lock_;
};

// Holds a SharedMutex together with other readers, until the end of the scope.
class HOTRAPFS_LOCKING(scoped_lockable) ReaderLock {
 public:
  explicit ReaderLock(SharedMutex& mutex) HOTRAPFS_LOCKING(acquire_shared_capability(mutex))
      : lock_(mutex) {}
  ~ReaderLock() RELEASES() {}  // NOLINT(*-use-equals-default)

 private:
  std::shared_lock<SharedMutex> lock_;
};

// A wait may end early, so wait in a loop that tests the condition.
class CondVar {
 public:
  void Wait(Mutex& mutex) REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait(lock);
    lock.release();
  }
  // In real time. The storage layers wait through Clock::WaitUntil instead.
  void WaitUntil(Mutex& mutex, std::chrono::steady_clock::time_point deadline) REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait_until(lock, deadline);
    lock.release();
  }

  void NotifyOne() { condition_.notify_one(); }
  void NotifyAll() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

}  // namespace hotrapfs
