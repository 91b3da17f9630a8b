#include "mount/system/mount_flags.h"

#include <absl/strings/str_split.h>
#include <sys/mount.h>

#include <algorithm>
#include <string_view>
#include <utility>

namespace hotrapfs::mount {
namespace {

constexpr std::pair<std::string_view, uint64_t> kFlagNames[] = {
    {"ro", MS_RDONLY},       {"nodev", MS_NODEV},           {"nosuid", MS_NOSUID},
    {"noexec", MS_NOEXEC},   {"sync", MS_SYNCHRONOUS},      {"dirsync", MS_DIRSYNC},
    {"noatime", MS_NOATIME}, {"nodiratime", MS_NODIRATIME}, {"nosymfollow", MS_NOSYMFOLLOW}};

bool Lists(const std::vector<std::string>& options, std::string_view name) {
  return std::find(options.begin(), options.end(), name) != options.end();
}

uint64_t NamedFlags(const std::vector<std::string>& options) {
  uint64_t flags = 0;
  for (const auto& [name, flag] : kFlagNames) flags |= Lists(options, name) ? flag : 0;
  // A remount that names no way of recording reads would keep the previous one.
  return (flags & MS_NOATIME) != 0 ? flags : flags | MS_RELATIME;
}

}  // namespace

uint64_t ToMountFlags(const std::vector<std::string>& options) {
  return NamedFlags(options) | (Lists(options, "dev") ? 0 : MS_NODEV) |
         (Lists(options, "suid") ? 0 : MS_NOSUID);
}

uint64_t FlagsOf(const MountEntry& mount) {
  const uint64_t flags = NamedFlags(absl::StrSplit(mount.options + "," + mount.mount_options, ','));
  return mount.Option("ro") ? flags : flags & ~uint64_t{MS_RDONLY};
}

}  // namespace hotrapfs::mount
