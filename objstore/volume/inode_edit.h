#pragma once

#include <optional>

#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {

// An Edit of one inode that also stores the write time and access time still waiting in memory for
// it. Otherwise those older times would later overwrite the ones that this change sets.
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
