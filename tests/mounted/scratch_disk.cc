#include "tests/mounted/scratch_disk.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <filesystem>
#include <functional>

#include "tests/mounted/mounted_store.h"

namespace hotrapfs::test {
namespace {

// Runs `use` on a loop device for the image. The device goes once nothing has it open.
Outcome WithLoopDevice(const std::string& image, uint64_t sector_bytes,
                       const std::function<Outcome(const std::string&)>& use) {
  Outcome attached = Execute(
      {"losetup", "--find", "--show", "--sector-size", std::to_string(sector_bytes), image});
  if (attached.exit_code != 0) return attached;
  const std::string device = attached.out.substr(0, attached.out.find('\n'));
  Outcome outcome = use(device);
  MustExecute({"losetup", "--detach", device});
  return outcome;
}

}  // namespace

bool ScratchDisk::KernelSupports(const DiskFormat& format) {
  const ScratchDirectory scratch;
  const std::string image = scratch.path() + "/image";
  MustExecute({"truncate", "-s", "1M", image});
  const auto nothing = [](const std::string& /*device*/) { return Outcome(); };
  return format.sector_bytes == DiskFormat().sector_bytes ||
         WithLoopDevice(image, format.sector_bytes, nothing).exit_code == 0;
}

ScratchDisk::ScratchDisk(uint64_t size_bytes, const DiskFormat& format)
    : path_(scratch_.Subdirectory("disk")), sector_bytes_(format.sector_bytes) {
  const std::string image = scratch_.path() + "/image";
  MustExecute({"truncate", "-s", std::to_string(size_bytes), image});
  Command mkfs = format.mkfs;
  mkfs.push_back(image);
  MustExecute(mkfs);
  Mount();
  std::filesystem::create_directory(store());
}

ScratchDisk::~ScratchDisk() {
  Thaw();
  umount2(path_.c_str(), MNT_DETACH);
}

uint64_t ScratchDisk::FreeBytes() const { return std::filesystem::space(path_).available; }

void ScratchDisk::Freeze() const { MustExecute({"fsfreeze", "--freeze", path_}); }

// It fails, harmlessly, on a disk that is not frozen.
void ScratchDisk::Thaw() const {
  if (IsMounted(path_)) Execute({"fsfreeze", "--unfreeze", path_});
}

void ScratchDisk::Remount() const {
  MustExecute({"umount", path_});
  Mount();
}

void ScratchDisk::Unplug() const {
  Fail();
  MustExecute({"umount", "--lazy", path_});
  // The old mount lives on while it is busy, and must not share its image with the new one.
  const std::string image = scratch_.path() + "/image";
  MustExecute({"cp", "--sparse=always", image, image + ".next"});
  std::filesystem::rename(image + ".next", image);
}

void ScratchDisk::Mount() const {
  const auto mount = [&](const std::string& device) {
    return Execute({"mount", "-o", "noatime", device, path_});
  };
  const Outcome outcome = WithLoopDevice(scratch_.path() + "/image", sector_bytes_, mount);
  if (outcome.exit_code != 0) throw std::runtime_error(outcome.err);
}

void ScratchDisk::Fail() const {
  ASSERT_TRUE(IsMounted(path_));  // or this would stop the disk that holds the scratch directory
  constexpr auto kExt4Shutdown = _IOR('X', 125, uint32_t);
  const uint32_t without_flushing = 2;
  const UniqueFd root(open(path_.c_str(), O_RDONLY | O_CLOEXEC));
  ASSERT_EQ(ioctl(root.get(), kExt4Shutdown, &without_flushing), 0) << errno;
}

}  // namespace hotrapfs::test
