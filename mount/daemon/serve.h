#pragma once

#include <functional>
#include <string>
#include <vector>

#include "base/status.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// A mount with every choice made and every path resolved.
struct MountPlan {
  objstore::StoreOptions store;
  std::string mountpoint;
  std::string source;
  std::vector<std::string> kernel_options;
};

// The daemon's main function: opens the store, mounts it, serves until it is unmounted or until
// SIGTERM, SIGINT or SIGHUP, and closes it. Once it serves, it calls `ready` with a line that gives
// the sizes. Call it before any thread exists, since it blocks those signals.
Status Serve(const MountPlan& plan, const std::function<void(const std::string&)>& ready);

}  // namespace hotrapfs::mount
