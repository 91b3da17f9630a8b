#pragma once

#include <cstdint>
#include <string>

#include "tests/mounted/process.h"
#include "tests/support/scratch.h"

namespace hotrapfs::test {

struct DiskFormat {
  Command mkfs = {"mkfs.ext4", "-q", "-m0", "-b4096", "-N4096", "-Jsize=4"};
  uint64_t sector_bytes = 512;
};

// A small filesystem on a loop device of its own, to fill, stall or fail. Declare it before
// the MountedStore that uses it.
class ScratchDisk {
 public:
  // Sectors larger than a page need Linux 6.15.
  static bool KernelSupports(const DiskFormat& format);

  explicit ScratchDisk(uint64_t size_bytes, const DiskFormat& format = {});
  ~ScratchDisk();

  const std::string& path() const { return path_; }
  // An empty directory on the disk.
  std::string store() const { return path_ + "/store"; }
  uint64_t FreeBytes() const;

  // While it is frozen, every write to the disk waits.
  void Freeze() const;
  void Thaw() const;
  // From now on every read and write gives EIO, and what was not synced is lost.
  void Fail() const;
  // Brings the disk back, as after a power cut. Nothing on it may be open.
  void Remount() const;
  // Takes the disk from its path even if it is busy, and fails whatever is open on it.
  void Unplug() const;
  // Mounts it again, as a new device.
  void Mount() const;

 private:
  ScratchDirectory scratch_;
  std::string path_;
  uint64_t sector_bytes_;
};

}  // namespace hotrapfs::test
