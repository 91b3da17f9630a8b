#pragma once

#include <string>
#include <string_view>

#include "base/status.h"
#include "tiering/disk/disk.h"

namespace hotrapfs::tiering {

// A numbered directory below SLOW/set-aside, for files that the store no longer uses but that might
// still be of use to somebody. Nothing reads or removes them: that is left to the owner.
class SetAside {
 public:
  explicit SetAside(const Disk& slow) : slow_(slow) {}

  // The size of all that has ever been set aside and is still there.
  static uint64_t TotalBytes(const Disk& slow);

  // Takes a file out of the slow directory.
  Status Move(std::string_view name);
  // Keeps a copy of a file of the fast directory.
  Status Copy(const Disk& fast, std::string_view name);
  // Keeps the slow directory as it is now, by hard links. The result is a slow directory in its own
  // right, which `export` and `recover` accept. It takes space only as the store moves on.
  Status KeepImage();
  // The same, but it gives ENOTSUP if a file cannot be linked, where KeepImage only warns.
  Status LinkImage();

  // Empty until something has been set aside.
  std::string path() const { return directory_.empty() ? "" : slow_.Path(directory_); }

 private:
  // The new name for `name`, whose directories are made.
  Result<std::string> Place(std::string_view name);

  const Disk& slow_;
  std::string directory_;
};

}  // namespace hotrapfs::tiering
