// Tree::Rename.

#include <cstdio>

#include "objstore/rows/directory.h"
#include "objstore/rules/names.h"
#include "objstore/rules/protection.h"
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

Status CheckProtection(const RenameEnd& end) {
  if (end.inode == nullptr) return CheckMayAdd(*end.directory);
  RETURN_IF_ERROR(CheckMayAlter(*end.directory));
  return CheckMayAlter(*end.inode);
}

// Removes the old name, or points it at the whiteout if there is one.
void Vacate(Edit& edit, const RenameEnd& from, Inode* whiteout) {
  if (whiteout == nullptr) {
    RemoveEntry(edit, *from.directory, from.entry);
  } else {
    RedirectEntry(edit, *from.directory, from.entry, *whiteout);
  }
}

// What overlayfs puts in place of a deleted name: a character device numbered 0, with no
// permissions.
Inode* AddWhiteout(Edit& edit, const Inode& directory, const Creator& creator) {
  const uint32_t gid = (directory.mode & S_ISGID) != 0 ? directory.gid : creator.gid;
  Inode& whiteout = edit.Add(BlankInode(S_IFCHR, creator.uid, gid, edit.now()));
  whiteout.link_count = 1;
  return &whiteout;
}

Status Exchange(Edit& edit, const RenameEnd& from, const RenameEnd& to) {
  RETURN_IF_ERROR(CheckNoLoop(edit.rows(), to, from));
  RedirectEntry(edit, *from.directory, from.entry, *to.inode);
  RedirectEntry(edit, *to.directory, to.entry, *from.inode);
  return {};
}

Status Replace(Edit& edit, const RenameEnd& from, const RenameEnd& to, Inode* whiteout) {
  if (from.inode->is_directory() != to.inode->is_directory()) {
    return Status(from.inode->is_directory() ? ENOTDIR : EISDIR);
  }
  if (to.inode->entry_count > 0) return Status(ENOTEMPTY);
  Vacate(edit, from, whiteout);
  RedirectEntry(edit, *to.directory, to.entry, *from.inode);
  DropLink(edit, *to.inode);
  return {};
}

void Move(Edit& edit, const RenameEnd& from, Inode& directory, std::string_view name,
          Inode* whiteout) {
  if (from.directory != &directory || whiteout != nullptr) {
    Vacate(edit, from, whiteout);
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
                    std::string_view to_name, unsigned flags, const Creator& creator) {
  const bool exchanges = flags == RENAME_EXCHANGE;
  const bool whites_out = (flags & RENAME_WHITEOUT) != 0;
  if ((flags & ~(RENAME_NOREPLACE | RENAME_WHITEOUT)) != 0 && !exchanges) return Status(EINVAL);
  RETURN_IF_ERROR(SealNamed(volume_, from_parent, from_name));
  if (exchanges) RETURN_IF_ERROR(SealNamed(volume_, to_parent, to_name));

  ASSIGN_OR_RETURN(Edit edit,
                   volume_.BeginEdit(whites_out ? tiering::Intent::kGrow : tiering::Intent::kKeep));
  RETURN_IF_ERROR(volume_.snapshots.CheckMayReplace(from_parent, from_name));
  RETURN_IF_ERROR(volume_.snapshots.CheckMayReplace(to_parent, to_name));
  ASSIGN_OR_RETURN(const RenameEnd from, LoadEnd(edit, from_parent, from_name));
  ASSIGN_OR_RETURN(const RenameEnd to, LoadEnd(edit, to_parent, to_name));
  if (from.inode == nullptr || (exchanges && to.inode == nullptr)) return Status(ENOENT);
  if ((flags & RENAME_NOREPLACE) != 0 && to.inode != nullptr) return Status(EEXIST);
  if (from.inode == to.inode) return {};
  RETURN_IF_ERROR(CheckNoLoop(volume_.rows, from, to));
  RETURN_IF_ERROR(CheckProtection(from));
  RETURN_IF_ERROR(CheckProtection(to));

  Inode* const whiteout = whites_out ? AddWhiteout(edit, *from.directory, creator) : nullptr;
  if (to.inode == nullptr) {
    Move(edit, from, *to.directory, to_name, whiteout);
  } else {
    RETURN_IF_ERROR(exchanges ? Exchange(edit, from, to) : Replace(edit, from, to, whiteout));
    edit.succession().NoteReplaced(*to.inode, *from.inode);
  }
  RETURN_IF_ERROR(edit.Commit());
  if (to.inode != nullptr && to.inode->unlinked()) volume_.NoteOrphan(to.inode->id);
  return {};
}

}  // namespace hotrapfs::objstore
