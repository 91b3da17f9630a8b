#pragma once

#include <cstdint>
#include <string>

#include "tests/support/scratch.h"

namespace hotrapfs::test {

// A small ext4 filesystem on a loop device of its own, to fill, stall or fail. Declare it before
// the MountedStore that uses it.
class ScratchDisk {
 public:
  explicit ScratchDisk(uint64_t size_bytes);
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

 private:
  void Mount() const;

  ScratchDirectory scratch_;
  std::string path_;
};

}  // namespace hotrapfs::test
