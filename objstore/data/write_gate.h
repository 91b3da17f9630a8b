#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <thread>

#include "base/blocking.h"
#include "base/killable.h"
#include "base/mutex.h"
#include "base/status.h"

namespace hotrapfs::objstore {

// Keeps writes from adding dirty data for a moment. While it is open, passing takes no lock.
// Thread-safe.
class WriteGate {
 public:
  // Once one has been made, no write is passing, and none will until it is destroyed. Only one may
  // exist at a time.
  class Closure {
   public:
    explicit Closure(WriteGate& gate) : gate_(gate) {
      gate_.closed_ = true;
      while (gate_.passing_ > 0) std::this_thread::yield();
    }
    ~Closure() {
      const MutexLock lock(gate_.mutex_);
      gate_.closed_ = false;
      gate_.opened_.NotifyAll();
    }
    Closure(const Closure&) = delete;
    Closure& operator=(const Closure&) = delete;

   private:
    WriteGate& gate_;
  };

  // Runs `write`, which must be brief, once the gate is open. The wait is killable.
  Status Pass(absl::FunctionRef<void()> write) {
    for (++passing_; closed_; ++passing_) {
      --passing_;
      AboutToBlock();
      const MutexLock lock(mutex_);
      while (closed_) RETURN_IF_ERROR(WaitKillably(opened_, mutex_));
    }
    write();
    --passing_;
    return {};
  }

 private:
  std::atomic<bool> closed_ = false;
  std::atomic<int> passing_ = 0;
  Mutex mutex_;
  CondVar opened_;
};

}  // namespace hotrapfs::objstore
