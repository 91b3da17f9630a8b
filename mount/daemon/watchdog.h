#pragma once

#include <sys/types.h>

#include <memory>

#include "base/status.h"
#include "base/unique_fd.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {

// A small child process that does what the daemon cannot do once it has been killed:
//
// - It aborts the FUSE connection. The kernel does that itself only when the daemon's last thread
//   has exited, and a thread may be waiting in the kernel for a request that nobody will answer.
// - It leaves one dead mount for umount to clear, or with auto_unmount none.
//
// It also removes the marker (see kernel_mount.h) when the mount above it goes without the daemon's
// being told, as with `umount -l` of a busy mount.
class Watchdog {
 public:
  struct Orders {
    MountId mount;
    MountId marker;
    bool auto_unmount = false;
  };

  // It forks. Call it on the main thread, before any other exists and before the store is opened.
  static Result<std::unique_ptr<Watchdog>> Start();
  // Ends the process, unless a marker is still there for it to remove.
  ~Watchdog();

  // Returns once the process is watching.
  Status Watch(const Orders& orders);

 private:
  Watchdog(pid_t pid, UniqueFd socket) : pid_(pid), socket_(std::move(socket)) {}

  const pid_t pid_;
  const UniqueFd socket_;
  MountId marker_;
};

}  // namespace hotrapfs::mount
