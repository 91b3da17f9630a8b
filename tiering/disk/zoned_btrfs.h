#pragma once

#include <cstdint>
#include <optional>
#include <string>

// btrfs on a zoned disk reports more free space than it can write. It counts deleted bytes, which
// come back only when their whole zone is reset, and the zones that it will need for itself. A
// store that believed it could fill the disk so far that no safepoint fits, and so never free
// anything.
namespace hotrapfs::tiering {

// The directory of sysfs that describes the btrfs at `path`.
std::optional<std::string> BtrfsInSysfs(const std::string& path);

// How much of that filesystem's free space cannot be written. Zero unless it is zoned.
uint64_t UnusableInZones(const std::string& sysfs_directory);

// Has btrfs commit, and reset the zones that are dead now rather than within 30 s. It waits while
// that frees space, for a few seconds at most. `fd` is any file there.
bool ResetDeadZones(int fd, const std::string& sysfs_directory);

}  // namespace hotrapfs::tiering
