#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "base/status.h"
#include "fuse/rings/ring_queue.h"

namespace hotrapfs::fuse {

// FUSE over io_uring: a queue for each core. INIT, FORGET, INTERRUPT and notifications still go
// through the device.
class RingServer {
 public:
  // Does all that may fail for want of resources. Call it before INIT is answered, since the kernel
  // then holds every request until Register.
  static Result<std::unique_ptr<RingServer>> Create(RingContext context);
  // Waits for the handlers that are running, and delivers their replies.
  ~RingServer();

  // If it fails, the kernel sends its requests through the device.
  Status Register();

 private:
  explicit RingServer(RingContext context) : context_(std::move(context)) {}

  const RingContext context_;
  std::vector<std::unique_ptr<RingQueue>> queues_;
};

}  // namespace hotrapfs::fuse
