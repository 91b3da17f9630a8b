#include "tests/mounted/scratch_disk.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <filesystem>

#include "tests/mounted/mounted_store.h"
#include "tests/mounted/process.h"

namespace hotrapfs::test {

ScratchDisk::ScratchDisk(uint64_t size_bytes) : path_(scratch_.Subdirectory("disk")) {
  const std::string image = scratch_.path() + "/image";
  MustExecute({"truncate", "-s", std::to_string(size_bytes), image});
  MustExecute({"mkfs.ext4", "-q", "-m0", "-b4096", "-N4096", "-Jsize=4", image});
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

void ScratchDisk::Mount() const {
  MustExecute({"mount", "-o", "loop,noatime", scratch_.path() + "/image", path_});
}

void ScratchDisk::Remount() const {
  MustExecute({"umount", path_});
  Mount();
}

void ScratchDisk::Fail() const {
  ASSERT_TRUE(IsMounted(path_));  // or this would stop the disk that holds the scratch directory
  constexpr auto kExt4Shutdown = _IOR('X', 125, uint32_t);
  const uint32_t without_flushing = 2;
  const UniqueFd root(open(path_.c_str(), O_RDONLY | O_CLOEXEC));
  ASSERT_EQ(ioctl(root.get(), kExt4Shutdown, &without_flushing), 0) << errno;
}

}  // namespace hotrapfs::test
