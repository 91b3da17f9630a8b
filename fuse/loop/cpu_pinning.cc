#include "fuse/loop/cpu_pinning.h"

#include <algorithm>

namespace hotrapfs::fuse {

unsigned UsableCores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof(cores), &cores) != 0) return 1;
  return std::clamp(CPU_COUNT(&cores), 1, 32);
}

CoreBinding::CoreBinding(int core) : core_(core) {
  if (sched_getaffinity(0, sizeof(allowed_), &allowed_) != 0 || !CPU_ISSET(core_, &allowed_))
    return;
  cpu_set_t only{};
  CPU_SET(core_, &only);
  sched_setaffinity(0, sizeof(only), &only);  // only speed depends on it
}

CoreBinding::~CoreBinding() {
  // If an administrator has changed the thread's affinity meanwhile, keep that choice.
  if (cpu_set_t now; CPU_ISSET(core_, &allowed_) && sched_getaffinity(0, sizeof(now), &now) == 0 &&
                     CPU_COUNT(&now) == 1 && CPU_ISSET(core_, &now)) {
    sched_setaffinity(0, sizeof(allowed_), &allowed_);
  }
}

CpuPinning::Pin::Pin(CpuPinning& pinning) : pinning_(pinning) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0) return;
  const int current = std::max(sched_getcpu(), 0);
  {
    const MutexLock lock(pinning_.mutex_);
    for (int step = 0; step < CPU_SETSIZE && core_ == kNone; ++step) {
      const int core = (current + step) % CPU_SETSIZE;
      if (CPU_ISSET(core, &allowed) && !CPU_ISSET(core, &pinning_.taken_)) core_ = core;
    }
    if (core_ == kNone) return;
    CPU_SET(core_, &pinning_.taken_);
  }
  binding_.emplace(core_);
}

CpuPinning::Pin::~Pin() {
  if (core_ == kNone) return;
  binding_.reset();
  const MutexLock lock(pinning_.mutex_);
  CPU_CLR(core_, &pinning_.taken_);
}

}  // namespace hotrapfs::fuse
