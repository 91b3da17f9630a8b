#pragma once

#include <absl/functional/function_ref.h>

#include <string>

#include "base/status.h"
#include "mount/mount_options.h"
#include "tiering/options.h"

namespace hotrapfs::mount {

// Resolves both paths, since a daemon leaves the working directory. A missing one is refused.
Result<tiering::Options> LocateStore(const StoreDirectories& directories,
                                     tiering::Options options = {});

// Refuses a resolved path that lies in either directory. `role` is such as "the mount point".
Status CheckOutsideStore(std::string_view role, const std::string& path,
                         const tiering::Options& store);

// Calls `open`, which gives EBUSY while another process has the store. If the store is mounted,
// that is the answer. If not, its daemon may still be closing it, as it is just after umount(8)
// returns, so `open` is called once more, with time to wait.
Status OpenWhenFree(tiering::Options options,
                    absl::FunctionRef<Status(const tiering::Options&)> open);

}  // namespace hotrapfs::mount
