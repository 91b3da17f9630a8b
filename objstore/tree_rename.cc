// Tree::Rename.

#include <cstdio>

#include "objstore/rows/directory.h"
#include "objstore/rules/names.h"
#include "objstore/tree.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

// One end of a rename, inside its Edit.
struct RenameEnd {
  Inode* directory = nullptr;
  Entry entry;
  Inode* inode = nullptr;  // null if the name is free
};

Result<RenameEnd> LoadEnd(Edit& edit, InodeId parent, std::string_view name) {
  RETURN_IF_ERROR(CheckName(name));
  RenameEnd end;
  ASSIGN_OR_RETURN(end.directory, ChangeDirectory(edit, parent));
  ASSIGN_OR_RETURN(auto entry, edit.rows().FindEntry(parent, name));
  if (!entry) return end;
  end.entry = *std::move(entry);
  ASSIGN_OR_RETURN(end.inode, edit.Change(end.entry.id));
  return end;
}

// Refuses to move a directory into itself.
Status CheckNoLoop(const RowStore& rows, const RenameEnd& moved, const RenameEnd& target) {
  if (!moved.inode->is_directory() || moved.directory == target.directory) return {};
  InodeId above = target.directory->id;
  for (uint64_t left = rows.superblock().inodes; above != kRootInode; --left) {
    if (above == moved.inode->id) return Status(EINVAL);
    if (left == 0) return Status(EBADMSG, "directories form a loop; run 'hotrapfs check --repair'");
    ASSIGN_OR_RETURN(const Inode directory, rows.GetDirectory(above));
    above = directory.parent;
  }
  return {};
}

Status Exchange(Edit& edit, const RenameEnd& from, const RenameEnd& to) {
  RETURN_IF_ERROR(CheckNoLoop(edit.rows(), to, from));
  RedirectEntry(edit, *from.directory, from.entry, *to.inode);
  RedirectEntry(edit, *to.directory, to.entry, *from.inode);
  return {};
}

Status Replace(Edit& edit, const RenameEnd& from, const RenameEnd& to) {
  if (from.inode->is_directory() != to.inode->is_directory()) {
    return Status(from.inode->is_directory() ? ENOTDIR : EISDIR);
  }
  if (to.inode->entry_count > 0) return Status(ENOTEMPTY);
  RemoveEntry(edit, *from.directory, from.entry);
  RedirectEntry(edit, *to.directory, to.entry, *from.inode);
  DropLink(edit, *to.inode);
  return {};
}

void Move(Edit& edit, const RenameEnd& from, Inode& directory, std::string_view name) {
  if (from.directory != &directory) {
    RemoveEntry(edit, *from.directory, from.entry);
    AddEntry(edit, directory, name, *from.inode);
    return;
  }
  // The cookie stays, so that a program which renames each entry that it lists comes to an end.
  edit.DeleteEntryName(from.entry);
  Entry renamed = from.entry;
  renamed.name = name;
  RedirectEntry(edit, directory, std::move(renamed), *from.inode);
}

// A file that is published by renaming it must not be empty after a crash.
Status SealNamed(Volume& volume, InodeId parent, std::string_view name) {
  if (volume.dirty.bytes() == 0) return {};
  ASSIGN_OR_RETURN(const auto entry, volume.rows.FindEntry(parent, name));
  return entry ? volume.sealer.Seal(entry->id) : Status();
}

}  // namespace

Status Tree::Rename(InodeId from_parent, std::string_view from_name, InodeId to_parent,
                    std::string_view to_name, unsigned flags) {
  const bool exchanges = flags == RENAME_EXCHANGE;
  if (flags != 0 && flags != RENAME_NOREPLACE && !exchanges) return Status(EINVAL);
  RETURN_IF_ERROR(SealNamed(volume_, from_parent, from_name));
  if (exchanges) RETURN_IF_ERROR(SealNamed(volume_, to_parent, to_name));

  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(const RenameEnd from, LoadEnd(edit, from_parent, from_name));
  ASSIGN_OR_RETURN(const RenameEnd to, LoadEnd(edit, to_parent, to_name));
  if (from.inode == nullptr || (exchanges && to.inode == nullptr)) return Status(ENOENT);
  if (flags == RENAME_NOREPLACE && to.inode != nullptr) return Status(EEXIST);
  if (from.inode == to.inode) return {};
  RETURN_IF_ERROR(CheckNoLoop(volume_.rows, from, to));

  if (to.inode == nullptr) {
    Move(edit, from, *to.directory, to_name);
  } else {
    RETURN_IF_ERROR(exchanges ? Exchange(edit, from, to) : Replace(edit, from, to));
  }
  RETURN_IF_ERROR(edit.Commit());
  if (to.inode != nullptr && to.inode->unlinked()) volume_.NoteOrphan(to.inode->id);
  return {};
}

}  // namespace hotrapfs::objstore
