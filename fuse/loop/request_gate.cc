#include "fuse/loop/request_gate.h"

#include <thread>

#include "base/blocking.h"

namespace hotrapfs::fuse {
namespace {

// Longer than a read of a hard disk, so that the running handlers finish before new ones start.
constexpr auto kHoldBackTime = std::chrono::milliseconds(50);

}  // namespace

void RequestGate::RunAlone(absl::FunctionRef<void()> work) {
  closing_ = true;
  const MutexLock lock(open_);
  work();
  closing_ = false;
}

// New requests are only delayed. If they were stopped, a handler that needs one would never finish.
void RequestGate::HoldBack() {
  AboutToBlock();
  std::this_thread::sleep_for(kHoldBackTime);
}

}  // namespace hotrapfs::fuse
