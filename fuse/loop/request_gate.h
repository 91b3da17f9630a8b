#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>

#include "base/mutex.h"

namespace hotrapfs::fuse {

// Lets one thread run while no request is being handled. Thread-safe.
class RequestGate {
 public:
  // Runs a request's handler.
  void Pass(absl::FunctionRef<void()> handle) {
    if (closing_.load(std::memory_order_relaxed)) HoldBack();
    const ReaderLock lock(open_);
    handle();
  }

  // Runs `work` once no handler is running, and keeps new ones waiting. Call it from no handler,
  // and from one thread at a time.
  void RunAlone(absl::FunctionRef<void()> work);

 private:
  void HoldBack();

  std::atomic<bool> closing_ = false;
  // It admits readers while a writer waits, as glibc's does. A running handler may need that, since
  // some wait for other requests.
  SharedMutex open_;
};

}  // namespace hotrapfs::fuse
