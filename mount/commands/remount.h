#pragma once

#include <string>
#include <vector>

#include "base/status.h"
#include "mount/options/mount_options.h"

namespace hotrapfs::mount {

// `-o remount`. `options` are what `option_lists` say. As with mount(2), a flag that they do not
// name returns to its default. On failure the flags stay as they were.
Status Remount(const std::string& mountpoint, const std::vector<std::string>& option_lists,
               const MountOptions& options);

}  // namespace hotrapfs::mount
