#include "mount/system/mount_table.h"

#include <absl/strings/escaping.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>
#include <fcntl.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdio>
#include <fstream>
#include <iterator>

#include "base/text.h"
#include "base/unique_fd.h"

namespace hotrapfs::mount {
namespace {

// The kernel writes spaces, newlines and backslashes as octal escapes.
std::string Unescaped(const std::string& field) {
  std::string bytes;
  return absl::CUnescape(field, &bytes) ? bytes : field;
}

}  // namespace

std::optional<std::string> MountEntry::Option(std::string_view name) const {
  for (const absl::string_view option : absl::StrSplit(options, ',')) {
    const std::pair<std::string, std::string> parts = absl::StrSplit(option, '=');
    if (parts.first == name) return parts.second;
  }
  return std::nullopt;
}

MountTable ParseMountTable(std::string_view text) {
  constexpr size_t kFixedFields = 6;  // then optional ones, "-", type, source and options
  MountTable table;
  for (const absl::string_view line : absl::StrSplit(std::string(text), '\n')) {
    const std::vector<std::string> fields = absl::StrSplit(line, ' ');
    if (fields.size() < kFixedFields + 4) continue;
    const auto dash = std::find(fields.begin() + kFixedFields, fields.end(), "-");
    unsigned high = 0;
    unsigned low = 0;
    int number = 0;
    if (fields.end() - dash < 4 || !absl::SimpleAtoi(fields[0], &number) ||
        std::sscanf(fields[2].c_str(), "%u:%u", &high, &low) != 2) {
      continue;
    }
    table.push_back({makedev(high, low), Unescaped(fields[4]), dash[1], Unescaped(dash[2]), dash[3],
                     fields[5], number});
  }
  return table;
}

Result<MountTable> ReadMountTable() {
  std::ifstream file("/proc/self/mountinfo");
  if (!file) return ErrnoError("cannot read /proc/self/mountinfo; mount /proc first");
  return ParseMountTable(std::string(std::istreambuf_iterator<char>(file), {}));
}

const MountEntry* MountAt(const MountTable& table, std::string_view path) {
  const auto found = std::find_if(table.rbegin(), table.rend(),
                                  [&](const MountEntry& entry) { return entry.path == path; });
  return found == table.rend() ? nullptr : &*found;
}

const MountEntry* FindMount(const MountTable& table, MountId id) {
  const auto found = std::find_if(table.begin(), table.end(), [&](const MountEntry& entry) {
    return entry.number == id.number && entry.device == id.device;
  });
  return found == table.end() ? nullptr : &*found;
}

UniqueFd WatchMountTable() { return UniqueFd(open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC)); }

Result<std::string> ResolvePath(const std::string& path) {
  // realpath() asks the filesystem at the end of the path, and O_PATH does not.
  const UniqueFd file(open(path.c_str(), O_PATH | O_CLOEXEC));
  if (!file.valid()) return ErrnoError(Quoted(path));
  std::array<char, PATH_MAX> resolved;
  const std::string link = fmt::format("/proc/self/fd/{}", file.get());
  const ssize_t length = readlink(link.c_str(), resolved.data(), resolved.size());
  if (length < 0) return ErrnoError(Quoted(path));
  return std::string(resolved.data(), length);
}

bool IsWithin(std::string_view path, std::string_view directory) {
  return !directory.empty() && path.starts_with(directory) &&
         (directory == "/" || path.size() == directory.size() || path[directory.size()] == '/');
}

}  // namespace hotrapfs::mount
