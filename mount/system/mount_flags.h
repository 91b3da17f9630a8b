#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "mount/system/mount_table.h"

namespace hotrapfs::mount {

// The MS_* flags for mount(2). `options` are those of MountOptions::kernel, where "dev" and "suid"
// have to be asked for.
uint64_t ToMountFlags(const std::vector<std::string>& options);

// The flags that a mount has now. MS_RDONLY is set only if the whole filesystem is read-only.
uint64_t FlagsOf(const MountEntry& mount);

}  // namespace hotrapfs::mount
