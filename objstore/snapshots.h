#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "objstore/basics/types.h"
#include "tiering/snapshots.h"

namespace hotrapfs::objstore {

using tiering::SnapshotInfo;

// The snapshots of a store. Their files are read with Tree, Inodes, Files and Xattrs, below the
// directory that StoreOptions::snapshot_directory names. Changing them gives EROFS, and using them
// after their snapshot is deleted gives ESTALE. Thread-safe.
class Snapshots {
 public:
  explicit Snapshots(Volume& volume) : volume_(volume) {}

  // Keeps the store as it is at one moment during the call. Writes pause while that moment is
  // fixed, which needs only the fast disk. An empty name stands for the time.
  Result<SnapshotInfo> Create(std::string_view name);
  // Also frees the space that only this snapshot needed.
  Status Delete(std::string_view name);
  // Oldest first. It never touches the slow disk.
  std::vector<SnapshotInfo> List();
  // See tiering::Snapshots::Freeze.
  Result<std::string> Freeze();

  const std::string& directory() const;
  // Whether a real file has that name, and so hides the snapshots.
  Result<bool> DirectoryIsHidden();
  // Whether what this name leads to changes as snapshots come and go. It must not be cached.
  bool IsVolatileName(InodeId parent, std::string_view name) const;

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
