#pragma once

#include <optional>

#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {

// An Edit of one inode that takes over the times which are waiting in memory for its row. They
// are older than this change, and so must not be written over it later.
class InodeEdit {
 public:
  static Result<InodeEdit> Begin(Volume& volume, InodeId id, tiering::Intent intent);

  Edit& edit() { return edit_; }
  Inode& inode() { return *inode_; }

  Status Commit();

 private:
  InodeEdit(Volume& volume, Edit edit, Inode* inode);

  Volume* volume_;
  Edit edit_;
  Inode* inode_;
  std::optional<Timestamp> written_;
  std::optional<Timestamp> accessed_;
};

}  // namespace hotrapfs::objstore
