#pragma once

#include <string>
#include <vector>

#include "base/status.h"
#include "base/unique_fd.h"
#include "fuse/session.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {

// A store's entries in the kernel's table of mounts. There are two kinds of mount:
//
// A *fuseblk* mount is root's default, because only on that kind does the kernel make umount and
// syncfs wait for the daemon. Its type is fuseblk.hotrapfs, but programs look for fuse.hotrapfs. So
// it is mounted on top of a *marker*: a mount of that type, with the same source and flags, that
// has no daemon. The marker is removed when the mount above it goes.
//
// A *plain* mount has the type fuse.hotrapfs itself. It needs neither root nor a loop device.
class KernelMount {
 public:
  struct Options {
    std::string mountpoint;
    std::string source;
    std::vector<std::string> kernel_options;
    bool plain = false;  // do not try fuseblk
    bool rings = true;
    bool writeback_cache = false;
  };

  KernelMount() = default;
  // Detaches what is left of the mount. Destroy the session first.
  ~KernelMount();
  KernelMount(const KernelMount&) = delete;
  KernelMount& operator=(const KernelMount&) = delete;

  // Mounts, and returns the session that will serve the mount. It fills in the fields of `session`
  // that `options` decide. Call it once.
  Result<std::unique_ptr<fuse::Session>> Mount(objstore::Store& store, const Options& options,
                                               fuse::SessionOptions session);

  // Removes the marker, if the mount above it has gone.
  void RemoveExposedMarker() const;

  MountId id() const { return id_; }
  // On a plain mount these are in no table, and invalid.
  MountId marker_id() const { return marker_id_; }
  const UniqueFd& marker() const { return marker_; }

 private:
  // Both return the device that they mounted.
  Result<UniqueFd> MountFuseblk(const Options& options);
  static Result<UniqueFd> MountPlain(const Options& options);

  MountId id_;
  MountId marker_id_;
  UniqueFd marker_;  // its root, which no path leads to
};

}  // namespace hotrapfs::mount
