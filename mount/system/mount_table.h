#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace hotrapfs::mount {

// One line of the kernel's table of mounts. Reading the table never waits for a filesystem.
struct MountEntry {
  dev_t device = 0;
  std::string path;
  std::string type;
  std::string source;
  std::string options;  // the filesystem's own, such as "rw,user_id=0,allow_other"

  bool is_hotrapfs() const { return type == "fuse.hotrapfs"; }
  // The value of `name=value`, empty for a bare `name`, and nothing if the option is absent.
  std::optional<std::string> Option(std::string_view name) const;
};

using MountTable = std::vector<MountEntry>;

// `text` has the form of /proc/self/mountinfo.
MountTable ParseMountTable(std::string_view text);
Result<MountTable> ReadMountTable();

// The uppermost mount at a resolved path, or null.
const MountEntry* MountAt(const MountTable& table, std::string_view path);

// The absolute path, with no symlinks, dots or final slash. It also resolves a dead mount point.
Result<std::string> ResolvePath(const std::string& path);

// Whether a resolved path is `directory` or lies below it.
bool IsWithin(std::string_view path, std::string_view directory);

}  // namespace hotrapfs::mount
