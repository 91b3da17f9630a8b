#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "base/unique_fd.h"

namespace hotrapfs::mount {

// Identifies a mount, wherever it is moved. The kernel reuses both numbers once the mount has gone.
struct MountId {
  int number = -1;
  dev_t device = 0;
};

// One line of the kernel's table of mounts. Reading the table never waits for a filesystem.
struct MountEntry {
  dev_t device = 0;
  std::string path;
  std::string type;
  std::string source;
  std::string options;        // the filesystem's own, such as "rw,user_id=0,allow_other"
  std::string mount_options;  // of this mount of it, such as "rw,nosuid,relatime"
  int number = -1;

  MountId id() const { return {number, device}; }
  bool is_hotrapfs() const { return type == "fuse.hotrapfs" || type == "fuseblk.hotrapfs"; }
  // The value of `name=value`, empty for a bare `name`, and nothing if the option is absent.
  std::optional<std::string> Option(std::string_view name) const;
};

using MountTable = std::vector<MountEntry>;

// `text` has the form of /proc/self/mountinfo.
MountTable ParseMountTable(std::string_view text);
Result<MountTable> ReadMountTable();

// The uppermost mount at a resolved path, or null.
const MountEntry* MountAt(const MountTable& table, std::string_view path);

// Null if the table does not have it.
const MountEntry* FindMount(const MountTable& table, MountId id);

// A descriptor on which poll(2) reports POLLPRI, once, after the table has changed.
UniqueFd WatchMountTable();

// The absolute path, with no symlinks, dots or final slash. It also resolves a dead mount point.
Result<std::string> ResolvePath(const std::string& path);

// Whether a resolved path is `directory` or lies below it.
bool IsWithin(std::string_view path, std::string_view directory);

}  // namespace hotrapfs::mount
