#pragma once

#include <fuse_lowlevel.h>

#include <chrono>
#include <optional>

#include "base/killable.h"
#include "fuse/protocol/message.h"

namespace hotrapfs::fuse {

// Ends the waits of one request when its caller is killed.
//
// The kernel sends INTERRUPT for any signal, and only once. But programs expect no EINTR from a
// regular file, so the waits go on until /proc shows a signal that is fatal. A request that does
// not wait pays nothing.
class CallerWatch final : public KillWatch {
 public:
  CallerWatch(fuse_req_t handle, const Message& message, bool on_ring)
      : handle_(handle), message_(message), on_ring_(on_ring) {}

  bool CallerKilled() override;

 private:
  const fuse_req_t handle_;
  const Message& message_;
  const bool on_ring_;
  std::optional<std::chrono::steady_clock::time_point> next_look_;
  bool killed_ = false;
};

}  // namespace hotrapfs::fuse
