#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <string>

#include "base/status.h"
#include "base/unique_fd.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// The plain directories that an export fills, known by the inodes that they are copies of. They are
// reached name by name, so no path is too long and no symlink is followed.
class ExportTree {
 public:
  // Makes `path`, or takes it if it is empty, as the copy of the root.
  static Result<ExportTree> Create(const std::string& path);

  // It stays private until SetAttributes.
  Status MakeDirectory(const Entry& entry);
  // A descriptor that is good until the next call.
  Result<int> Open(InodeId directory);
  std::string PathOf(InodeId directory, const std::string& name) const;

  Status Sync();

 private:
  struct Place {
    InodeId parent{};
    std::string name;
  };

  explicit ExportTree(UniqueFd root) : root_(std::move(root)) {}

  // From the root down.
  std::vector<const std::string*> NamesOf(InodeId directory) const;

  UniqueFd root_;
  absl::flat_hash_map<InodeId, Place> directories_;
  InodeId open_id_{};
  UniqueFd open_fd_;
};

// Gives a file that the caller has made the owner, xattrs, mode and times of `inode`, as many of
// them as it can. Returns the first failure.
Status SetAttributes(int directory_fd, const std::string& name, const Inode& inode,
                     std::span<const Xattr> xattrs);

// Preallocates the room that `inode` has, as far as the destination can, and gives the copy its
// chattr flags. Call it last of all: the room must not crowd out data, and the flags forbid
// changes.
Status SetRoomAndFlags(int directory_fd, const std::string& name, const Inode& inode);

}  // namespace hotrapfs::objstore
