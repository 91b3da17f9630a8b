#include "objstore/volume/inode_edit.h"

#include <utility>

namespace hotrapfs::objstore {

Result<InodeEdit> InodeEdit::Begin(Volume& volume, InodeId id, tiering::Intent intent) {
  ASSIGN_OR_RETURN(Edit edit, volume.BeginEdit(intent));
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  return InodeEdit(volume, std::move(edit), inode);
}

InodeEdit::InodeEdit(Volume& volume, Edit edit, Inode* inode)
    : volume_(&volume),
      edit_(std::move(edit)),
      inode_(inode),
      written_(volume.dirty.Summarize(inode->id).written),
      accessed_(volume.access_times.Find(inode->id)) {
  if (written_) inode_->MarkWritten(*written_);
  if (accessed_) inode_->atime = *accessed_;
}

Status InodeEdit::Commit() {
  RETURN_IF_ERROR(edit_.Commit());
  if (written_) volume_->dirty.ClearWriteTime(inode_->id, *written_);
  if (accessed_) volume_->access_times.Clear(inode_->id, *accessed_);
  return {};
}

}  // namespace hotrapfs::objstore
