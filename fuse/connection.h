#pragma once

#include <fuse_lowlevel.h>
#include <sys/types.h>

#include <memory>
#include <string>

#include "base/status.h"
#include "fuse/session.h"

namespace hotrapfs::fuse {

// A mount in the kernel, and the FUSE features that INIT negotiates for it.
class Connection {
 public:
  static Result<std::unique_ptr<Connection>> Mount(const SessionOptions& options);
  // Closes the device. If it made the mount, and that is still in its place, it also detaches it.
  ~Connection();

  fuse_session* session() const { return session_; }
  int device() const { return fuse_session_fd(session_); }

  // Call before INIT is answered, and only if it offers them.
  void AcceptRings() { accepts_rings_ = true; }
  // Call once INIT has been answered. Fails if the kernel lacks something that we need.
  Status FinishInit();

 private:
  Connection() = default;

  static void Negotiate(void* self, fuse_conn_info* features);
  static ssize_t WriteReply(int device, iovec* parts, int count, void* self);

  fuse_session* session_ = nullptr;
  std::string mountpoint_;  // empty unless libfuse made the mount
  dev_t device_number_ = 0;
  bool accepts_rings_ = false;
  bool writeback_cache_ = false;
  Status negotiation_{EPROTO, "the kernel's FUSE protocol is not supported"};
};

}  // namespace hotrapfs::fuse
