#pragma once

#include <sched.h>

#include "base/mutex.h"

namespace hotrapfs::fuse {

// The number of cores that this thread may use, but at most 32: all leaders share one kernel queue.
unsigned UsableCores();

// Pins threads to one core each. Otherwise the scheduler gathers threads that wait for a disk on
// the core that takes the disk's interrupts, and the other cores idle. Thread-safe.
class CpuPinning {
 public:
  // While it exists, binds the calling thread to a core that no other Pin has, if there is one.
  // Start no thread meanwhile, since it would inherit the binding.
  class Pin {
   public:
    explicit Pin(CpuPinning& pinning);
    ~Pin();
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;

   private:
    static constexpr int kNone = -1;

    CpuPinning& pinning_;
    cpu_set_t allowed_{};
    int core_ = kNone;
  };

 private:
  Mutex mutex_;
  cpu_set_t taken_ GUARDED_BY(mutex_) = {};
};

}  // namespace hotrapfs::fuse
