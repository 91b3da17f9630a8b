#pragma once

#include <absl/functional/function_ref.h>

#include <string>

#include "base/status.h"
#include "mount/options/mount_options.h"
#include "tiering/options.h"

namespace hotrapfs::mount {

// Resolves both paths, since a daemon leaves the working directory. A missing one is refused.
Result<tiering::Options> LocateStore(const StoreDirectories& directories,
                                     tiering::Options options = {});

// The same for OpenMode::kSalvage, which needs only one of the two. A missing one becomes "".
Result<tiering::Options> LocateSurvivors(const StoreDirectories& directories,
                                         tiering::Options options = {});

// Refuses a resolved path that lies in either directory. `role` is such as "the mount point".
Status CheckOutsideStore(std::string_view role, const std::string& path,
                         const tiering::Options& store);

// Calls `open`, which fails with EBUSY while another process has the store. If the store is
// mounted, this fails and says where. If not, a daemon may still be closing it, so `open` is called
// again with a timeout for the lock.
Status OpenWhenFree(tiering::Options options,
                    absl::FunctionRef<Status(const tiering::Options&)> open);

}  // namespace hotrapfs::mount
