#pragma once

#include <sched.h>

#include <optional>

#include "base/mutex.h"

namespace hotrapfs::fuse {

// The number of cores that this thread may use, but at most 32: all leaders share one kernel queue.
unsigned UsableCores();

// While it exists, binds the calling thread to `core`, if the thread may use that one. Start no
// thread meanwhile, since it would inherit the binding.
class CoreBinding {
 public:
  explicit CoreBinding(int core);
  ~CoreBinding();
  CoreBinding(const CoreBinding&) = delete;
  CoreBinding& operator=(const CoreBinding&) = delete;

 private:
  const int core_;
  cpu_set_t allowed_{};
};

// Pins threads to one core each. Otherwise the scheduler gathers threads that wait for a disk on
// the core that takes the disk's interrupts, and the other cores idle. Thread-safe.
class CpuPinning {
 public:
  // A binding to a core that no other Pin has, if there is one.
  class Pin {
   public:
    explicit Pin(CpuPinning& pinning);
    ~Pin();
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;

   private:
    static constexpr int kNone = -1;

    CpuPinning& pinning_;
    int core_ = kNone;
    std::optional<CoreBinding> binding_;
  };

 private:
  Mutex mutex_;
  cpu_set_t taken_ GUARDED_BY(mutex_) = {};
};

}  // namespace hotrapfs::fuse
