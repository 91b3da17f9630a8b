#pragma once

#include <functional>
#include <string>

#include "base/status.h"
#include "mount/daemon/kernel_mount.h"
#include "mount/options/mount_options.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// A mount with every choice made and every path resolved.
struct MountPlan {
  objstore::StoreOptions store;
  KernelMount::Options mount;
  bool auto_unmount = false;
  Settings settings;
};

// The daemon's main function: opens the store, mounts it, serves until it is unmounted or until
// SIGTERM, SIGINT or SIGHUP, and closes it. Once it serves, it calls `ready` with a line that gives
// the sizes. Call it before any thread exists, since it blocks those signals.
Status Serve(const MountPlan& plan, const std::function<void(const std::string&)>& ready);

}  // namespace hotrapfs::mount
