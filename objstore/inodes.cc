#include "objstore/inodes.h"

#include "objstore/rows/file_ranges.h"
#include "objstore/rules/protection.h"
#include "objstore/rules/xattr_rules.h"
#include "objstore/volume/inode_edit.h"

namespace hotrapfs::objstore {
namespace {

Status CheckChanges(const AttributeChanges& changes) {
  if (changes.size_bytes > kMaxFileBytes) return Status(EFBIG);
  for (const std::optional<Timestamp>& time : {changes.atime, changes.mtime, changes.ctime}) {
    if (time && time->nanoseconds >= 1'000'000'000) return Status(EINVAL);
  }
  return {};
}

Status ChangeMode(Edit& edit, Inode& inode, uint32_t mode) {
  inode.mode = inode.type() | (mode & ALLPERMS);
  ASSIGN_OR_RETURN(std::optional<Acl> acl, FindAcl(edit.rows(), inode, kAccessAclName));
  if (!acl) return {};
  acl->SetPermissions(mode);
  edit.PutXattr(inode, kAccessAclName, acl->Encode());
  return {};
}

Status ChangeAllButSize(Edit& edit, Inode& inode, const AttributeChanges& changes) {
  inode.uid = changes.uid.value_or(inode.uid);
  inode.gid = changes.gid.value_or(inode.gid);
  inode.atime = changes.atime.value_or(inode.atime);
  inode.mtime = changes.mtime.value_or(inode.mtime);
  inode.ctime = changes.ctime.value_or(edit.now());
  return changes.mode ? ChangeMode(edit, inode, *changes.mode) : Status();
}

// Returns whether the file has reached the size, and has had the other changes too.
Result<bool> TruncateStep(Volume& volume, InodeId id, const AttributeChanges& changes) {
  ASSIGN_OR_RETURN(InodeEdit change, InodeEdit::Begin(volume, id, tiering::Intent::kKeep));
  Inode& file = change.inode();
  RETURN_IF_ERROR(RequireFile(file));
  RETURN_IF_ERROR(CheckMayAlter(file));
  ASSIGN_OR_RETURN(const bool done, ResizeStep(change.edit(), file, *changes.size_bytes));
  file.MarkModified(change.edit().now());
  if (done) RETURN_IF_ERROR(ChangeAllButSize(change.edit(), file, changes));

  const MutexLock no_reads(volume.truncation_locks[id]);
  RETURN_IF_ERROR(change.Commit());
  if (file.size_bytes == 0) volume.dirty.Discard(id);
  return done;
}

Status Truncate(Volume& volume, InodeId id, const AttributeChanges& changes) {
  // Dirty data need not be stored if it all goes with the first and only step.
  ASSIGN_OR_RETURN(const Inode file, volume.rows.GetFile(id));
  if (changes.size_bytes != 0 || file.size_bytes > kChunkBytes)
    RETURN_IF_ERROR(volume.sealer.Seal(id));
  for (bool done = false; !done;) {
    ASSIGN_OR_RETURN(done, TruncateStep(volume, id, changes));
  }
  return {};
}

Status ChangeInPlace(Volume& volume, InodeId id, const AttributeChanges& changes) {
  ASSIGN_OR_RETURN(InodeEdit change, InodeEdit::Begin(volume, id, tiering::Intent::kKeep));
  RETURN_IF_ERROR(changes.as_by_a_write ? CheckMayAdd(change.inode())
                                        : CheckMayAlter(change.inode()));
  RETURN_IF_ERROR(ChangeAllButSize(change.edit(), change.inode(), changes));
  return change.Commit();
}

}  // namespace

Result<Attributes> Inodes::Get(InodeId id) { return volume_.CurrentAttributes(id); }

Result<Attributes> Inodes::Change(InodeId id, const AttributeChanges& changes) {
  RETURN_IF_ERROR(CheckChanges(changes));
  RETURN_IF_ERROR(changes.size_bytes ? Truncate(volume_, id, changes)
                                     : ChangeInPlace(volume_, id, changes));
  return volume_.CurrentAttributes(id);
}

Status Inodes::Protect(InodeId id, Protection protection) {
  // Or a crash could leave a file that is protected, and lacks what was written before.
  RETURN_IF_ERROR(volume_.sealer.Seal(id));
  ASSIGN_OR_RETURN(InodeEdit change, InodeEdit::Begin(volume_, id, tiering::Intent::kKeep));
  Inode& inode = change.inode();
  if (!inode.is_file() && !inode.is_directory()) return Status(ENOTTY);
  inode.protection = protection;
  inode.ctime = change.edit().now();
  return change.Commit();
}

Result<std::string> Inodes::ReadLink(InodeId id) {
  return volume_.WithInode(id, [&](const RowStore&, const Inode& link) -> Result<std::string> {
    if (!link.is_symlink()) return Status(EINVAL);
    if (!IsInSnapshot(id)) volume_.access_times.Touch(link);
    return link.symlink_target;
  });
}

void Inodes::Forget(InodeId id, uint64_t lookups) { volume_.Forget(id, lookups); }

}  // namespace hotrapfs::objstore
