#include "tiering/disk/zoned_btrfs.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/btrfs.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <utility>

#include "base/clock.h"
#include "base/unique_fd.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kSysfsSectorBytes = 512;
// Two each for new metadata, the fsync log and the chunk tree, as btrfs may keep them twice; and
// two to which it moves live data before it resets a zone.
constexpr uint64_t kZonesKeptForBtrfs = 8;

template <typename T>
T ReadAttribute(const std::filesystem::path& file) {
  T value{};
  std::ifstream(file) >> value;
  return value;
}

}  // namespace

std::optional<std::string> BtrfsInSysfs(const std::string& path) {
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  btrfs_ioctl_fs_info_args info{};
  if (!fd.valid() || ioctl(fd.get(), BTRFS_IOC_FS_INFO, &info) != 0) return std::nullopt;
  std::string directory = "/sys/fs/btrfs/";
  for (size_t i = 0; i < sizeof(info.fsid); ++i) {
    const bool starts_group = i == 4 || i == 6 || i == 8 || i == 10;
    directory += fmt::format("{}{:02x}", starts_group ? "-" : "", info.fsid[i]);
  }
  return directory;
}

uint64_t UnusableInZones(const std::string& sysfs_directory) {
  const std::filesystem::path root = sysfs_directory;
  uint64_t zone_bytes = 0;
  std::error_code error;
  for (std::filesystem::directory_iterator device(root / "devices", error), end;
       !error && device != end; device.increment(error)) {
    const std::filesystem::path queue = device->path() / "queue";
    if (!ReadAttribute<std::string>(queue / "zoned").starts_with("host-")) continue;
    zone_bytes =
        std::max(zone_bytes, ReadAttribute<uint64_t>(queue / "chunk_sectors") * kSysfsSectorBytes);
  }
  if (zone_bytes == 0) return 0;
  return kZonesKeptForBtrfs * zone_bytes +
         ReadAttribute<uint64_t>(root / "allocation/data/bytes_zone_unusable");
}

bool ResetDeadZones(int fd, const std::string& sysfs_directory) {
  constexpr int kMostRounds = 20;
  // Unlike syncfs, this also wakes the kernel's thread that resets zones, but does not wait for it.
  if (ioctl(fd, BTRFS_IOC_SYNC) != 0) return false;
  uint64_t unusable = UnusableInZones(sysfs_directory);
  for (int round = 0; round < kMostRounds; ++round) {
    Clock::System().Pause(std::chrono::milliseconds(200));  // the kernel works in real time
    const uint64_t now = UnusableInZones(sysfs_directory);
    if (now >= std::exchange(unusable, now)) break;
  }
  return true;
}

}  // namespace hotrapfs::tiering
