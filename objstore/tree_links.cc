// The calls of Tree that add and remove names.

#include "objstore/rows/directory.h"
#include "objstore/rows/format.h"
#include "objstore/rules/names.h"
#include "objstore/rules/protection.h"
#include "objstore/rules/xattr_rules.h"
#include "objstore/tree.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

Status CheckNewInode(const NewInode& what) {
  if (!format::IsInodeType(what.mode & S_IFMT)) return Status(EINVAL);
  if (!S_ISLNK(what.mode)) return {};
  if (what.symlink_target.empty()) return Status(ENOENT);
  return what.symlink_target.size() > kMaxSymlinkBytes ? Status(ENAMETOOLONG) : Status();
}

Status CheckNameIsFree(const RowStore& rows, InodeId parent, std::string_view name) {
  if (name == "." || name == "..") return Status(EEXIST);
  const Result<Entry> entry = GetEntry(rows, parent, name);
  if (entry.code() == ENOENT) return {};
  return entry.ok() ? Status(EEXIST) : entry.status();
}

// The directory's default ACL, or else the umask, limits the permissions that were asked for.
Status LimitPermissions(Edit& edit, const Inode& directory, Inode& inode, uint32_t umask) {
  ASSIGN_OR_RETURN(std::optional<Acl> acl, FindAcl(edit.rows(), directory, kDefaultAclName));
  if (!acl) {
    inode.mode &= ~(umask & ACCESSPERMS);
    return {};
  }
  if (inode.is_directory()) edit.PutXattr(inode, kDefaultAclName, acl->Encode());
  inode.mode &= ~ACCESSPERMS | acl->permissions();
  acl->SetPermissions(inode.mode);
  if (!acl->is_minimal()) edit.PutXattr(inode, kAccessAclName, acl->Encode());
  return {};
}

// A new inode with what it inherits from its directory, and no name.
Result<Inode*> AddChild(Edit& edit, const Inode& directory, const NewInode& what,
                        const Creator& creator) {
  Inode& inode = edit.Add(BlankInode(what.mode, creator.uid, creator.gid, edit.now()));
  inode.parent = directory.id;
  inode.pinned = directory.pinned;
  if ((directory.mode & S_ISGID) != 0) {
    inode.gid = directory.gid;
    if (inode.is_directory()) inode.mode |= S_ISGID;
  }
  if (S_ISCHR(inode.mode) || S_ISBLK(inode.mode)) inode.device = what.device;
  if (inode.is_symlink()) {
    inode.mode = S_IFLNK | ACCESSPERMS;
    inode.symlink_target = what.symlink_target;
    inode.size_bytes = what.symlink_target.size();
  } else {
    RETURN_IF_ERROR(LimitPermissions(edit, directory, inode, creator.umask));
  }
  return &inode;
}

Status RemoveName(Volume& volume, InodeId parent, std::string_view name, bool is_directory) {
  ASSIGN_OR_RETURN(Edit edit, volume.BeginEdit(tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, parent));
  RETURN_IF_ERROR(volume.snapshots.CheckMayReplace(parent, name));
  ASSIGN_OR_RETURN(const Entry entry, GetEntry(volume.rows, parent, name));
  ASSIGN_OR_RETURN(Inode* const child, edit.Change(entry.id));
  RETURN_IF_ERROR(CheckMayAlter(*directory));
  RETURN_IF_ERROR(CheckMayAlter(*child));
  if (child->is_directory() != is_directory) return Status(is_directory ? ENOTDIR : EISDIR);
  if (child->entry_count > 0) return Status(ENOTEMPTY);
  RemoveEntry(edit, *directory, entry);
  DropLink(edit, *child);
  RETURN_IF_ERROR(edit.Commit());
  if (child->unlinked()) volume.NoteOrphan(child->id);
  return {};
}

}  // namespace

Result<Attributes> Tree::Create(InodeId parent, std::string_view name, const NewInode& what,
                                const Creator& creator) {
  RETURN_IF_ERROR(CheckNewInode(what));
  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kGrow));
  ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, parent));
  RETURN_IF_ERROR(CheckNameIsFree(volume_.rows, parent, name));
  RETURN_IF_ERROR(CheckMayAdd(*directory));
  ASSIGN_OR_RETURN(Inode* const inode, AddChild(edit, *directory, what, creator));
  AddLink(edit, *directory, name, *inode);
  RETURN_IF_ERROR(edit.Commit());
  volume_.lookups.Hold(inode->id);
  return *inode;
}

Result<Attributes> Tree::CreateUnnamed(InodeId parent, const NewInode& what,
                                       const Creator& creator) {
  if (!S_ISREG(what.mode)) return Status(EINVAL);
  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kGrow));
  ASSIGN_OR_RETURN(const Inode directory, volume_.rows.GetDirectory(parent));
  RETURN_IF_ERROR(CheckMayAdd(directory));
  ASSIGN_OR_RETURN(Inode* const inode, AddChild(edit, directory, what, creator));
  edit.SetOrphan(inode->id, true);
  RETURN_IF_ERROR(edit.Commit());
  volume_.lookups.Hold(inode->id);
  volume_.NoteOrphan(inode->id);
  return *inode;
}

Result<Attributes> Tree::Link(InodeId id, InodeId parent, std::string_view name) {
  // As with rename, programs publish a finished file this way, and a crash must not empty it.
  RETURN_IF_ERROR(volume_.sealer.Seal(id));
  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kGrow));
  ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, parent));
  RETURN_IF_ERROR(CheckNameIsFree(volume_.rows, parent, name));
  RETURN_IF_ERROR(CheckMayAdd(*directory));
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  if (inode->is_directory()) return Status(EPERM);
  RETURN_IF_ERROR(CheckMayAlter(*inode));
  if (inode->link_count >= kMaxLinks) return Status(EMLINK);
  if (inode->unlinked()) edit.SetOrphan(id, false);
  AddLink(edit, *directory, name, *inode);

  ASSIGN_OR_RETURN(Attributes linked, Lookup(id, "."));  // refuses an orphan that is being freed
  if (Status committed = edit.Commit(); !committed.ok()) {
    volume_.Forget(id, 1);
    return committed;
  }
  volume_.lookups.SetOrphan(id, false);
  linked.link_count = inode->link_count;
  linked.ctime = inode->ctime;
  return linked;
}

Status Tree::Unlink(InodeId parent, std::string_view name) {
  return RemoveName(volume_, parent, name, false);
}

Status Tree::RemoveDirectory(InodeId parent, std::string_view name) {
  return RemoveName(volume_, parent, name, true);
}

}  // namespace hotrapfs::objstore
