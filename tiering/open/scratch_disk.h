#pragma once

#include <memory>
#include <string>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/traffic.h"
#include "tiering/options.h"

namespace hotrapfs::tiering {

// A directory in which a new database is built. It is removed, with all that it holds.
class ScratchDisk {
 public:
  // Under $TMPDIR, for a salvage, which may write to neither of the store's directories.
  static Result<std::unique_ptr<ScratchDisk>> Temporary();
  // In the fast directory, from where the result can be renamed into place.
  static Result<std::unique_ptr<ScratchDisk>> Within(const Disk& fast, const Options& options);

  ~ScratchDisk();

  const Disk& disk() const { return disk_; }

 private:
  ScratchDisk(std::string root, const std::shared_ptr<rocksdb::FileSystem>& base);

  Status Clear() const;

  Traffic uncounted_{Clock::System()};
  const Disk disk_;
};

}  // namespace hotrapfs::tiering
