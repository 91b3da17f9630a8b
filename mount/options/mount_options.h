#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "mount/text/quantities.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// The options that are not flags of the kernel, by name, with their values as they were typed.
using Settings = std::map<std::string, std::string, std::less<>>;

// What follows -o.
struct MountOptions {
  objstore::StoreOptions store;  // without its directories, mode and sizes
  std::optional<Size> fast_size;
  std::optional<Size> cache_size;
  std::string slow_directory;
  std::string fsname;
  bool read_only = false;
  bool degraded = false;  // implies read_only
  bool remount = false;
  bool auto_unmount = false;
  bool plain_fuse = false;
  bool no_rings = false;
  bool writeback_cache = false;
  std::vector<std::string> kernel;  // each at most once
  Settings settings;                // in a remount, only those that were named
};

// `lists` are comma-separated, with "\," or double quotes for a comma in a value. A later option
// overrides an earlier. Root's defaults are those of a disk filesystem, and anyone else's those of
// fusermount3.
Result<MountOptions> ParseMountOptions(const std::vector<std::string>& lists, bool as_root);

// A line for each option, for --help.
std::string MountOptionsHelp();

// The bytes of each size, given the machine. They refuse what is too small to work.
Result<uint64_t> ChooseFastSize(const Size& wanted, uint64_t filesystem_bytes);
Result<uint64_t> ChooseCacheSize(const std::optional<Size>& wanted, uint64_t memory_bytes);

struct StoreDirectories {
  std::string fast;
  std::string slow;
};

// The first field of an fstab line: FAST:SLOW, or FAST if the option slow= was given.
Result<StoreDirectories> SplitSource(const std::string& source, const std::string& slow_option);

}  // namespace hotrapfs::mount
