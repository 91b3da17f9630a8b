#include "tools/bench/load/disk.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <array>
#include <filesystem>
#include <fstream>

#include "base/text.h"
#include "tools/bench/load/fatal.h"

namespace hotrapfs::bench {
namespace {

constexpr uint64_t kSectorBytes = 512;

}  // namespace

DiskCounters CountersOf(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) OrDie(ErrnoError(Quoted(path)));
  std::ifstream in(
      fmt::format("/sys/dev/block/{}:{}/stat", major(status.st_dev), minor(status.st_dev)));
  std::array<uint64_t, 7> fields{};
  for (uint64_t& field : fields) in >> field;
  if (!in) Fatal(fmt::format("{} is not on a block device", Quoted(path)));
  return {fields[0], fields[2] * kSectorBytes, fields[6] * kSectorBytes};
}

uint64_t SpaceUsedBy(const std::string& directory) {
  uint64_t bytes = 0;
  std::error_code error;
  for (std::filesystem::recursive_directory_iterator file(directory, error), end;
       !error && file != end; file.increment(error)) {
    struct stat status {};
    if (lstat(file->path().c_str(), &status) == 0) bytes += status.st_blocks * kSectorBytes;
  }
  return bytes;
}

void SetDelays(const std::string& slow_disk_file, bool on) {
  if (slow_disk_file.empty()) return;
  if (setxattr(slow_disk_file.c_str(), kDelaysAttribute, on ? "1" : "0", 1, 0) != 0) {
    OrDie(ErrnoError(fmt::format("switching the delays of {}", Quoted(slow_disk_file))));
  }
}

}  // namespace hotrapfs::bench
