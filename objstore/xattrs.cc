#include "objstore/xattrs.h"

#include <sys/xattr.h>

#include <utility>

#include "objstore/rules/protection.h"
#include "objstore/rules/xattr_rules.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

bool IsAclName(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

// Brings the mode into step with an ACL that is being set. Returns whether it needs storing.
Result<bool> AcceptAcl(Inode& inode, std::string_view name, std::string_view value,
                       bool clear_setgid) {
  if (inode.is_symlink()) return Status(EOPNOTSUPP);
  const std::optional<Acl> acl = Acl::Parse(value);
  if (!acl) return Status(EINVAL);
  if (acl->empty()) return false;
  if (name == kDefaultAclName) {
    if (!inode.is_directory()) return Status(EACCES);
    return true;
  }
  inode.mode = (inode.mode & ~ACCESSPERMS) | acl->permissions();
  if (clear_setgid) inode.mode &= ~S_ISGID;
  return !acl->is_minimal();
}

// The inode's xattrs but for one.
struct OtherXattrs {
  std::vector<Xattr> list;
  bool had_name = false;
};

Result<OtherXattrs> XattrsWithout(const RowStore& rows, const Inode& inode, std::string_view name) {
  ASSIGN_OR_RETURN(std::vector<Xattr> list, rows.GetXattrs(inode));
  const bool had_name = std::erase_if(list, [&](const Xattr& x) { return x.name == name; }) > 0;
  return OtherXattrs{std::move(list), had_name};
}

void DropXattr(Edit& edit, Inode& inode, std::string_view name, const OtherXattrs& others) {
  if (others.had_name) edit.DeleteXattr(inode.id, name);
  inode.has_xattrs = !others.list.empty();
}

}  // namespace

Result<std::string> Xattrs::Get(InodeId id, std::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  const auto find = [&](const RowStore& rows, const Inode& inode) {
    return rows.FindXattr(inode, name);
  };
  ASSIGN_OR_RETURN(auto value, volume_.WithInode(id, find));
  if (!value) return Status(ENODATA);
  return *std::move(value);
}

Result<std::vector<std::string>> Xattrs::List(InodeId id) {
  const auto get = [](const RowStore& rows, const Inode& inode) { return rows.GetXattrs(inode); };
  ASSIGN_OR_RETURN(std::vector<Xattr> xattrs, volume_.WithInode(id, get));
  std::vector<std::string> names;
  names.reserve(xattrs.size());
  for (Xattr& xattr : xattrs) names.push_back(std::move(xattr.name));
  return names;
}

Status Xattrs::Set(InodeId id, std::string_view name, std::string_view value, int flags,
                   bool clear_setgid) {
  RETURN_IF_ERROR(CheckXattrName(name));
  if ((flags & ~(XATTR_CREATE | XATTR_REPLACE)) != 0) return Status(EINVAL);
  if (value.size() > kMaxXattrValueBytes) return Status(E2BIG);

  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kGrow));
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  RETURN_IF_ERROR(CheckMayAlter(*inode));
  ASSIGN_OR_RETURN(OtherXattrs others, XattrsWithout(volume_.rows, *inode, name));
  if ((flags & XATTR_CREATE) != 0 && others.had_name) return Status(EEXIST);
  if ((flags & XATTR_REPLACE) != 0 && !others.had_name) return Status(ENODATA);

  bool stored = true;
  if (IsAclName(name)) {
    ASSIGN_OR_RETURN(stored, AcceptAcl(*inode, name, value, clear_setgid));
  }
  if (stored) {
    others.list.push_back({std::string(name), std::string(value)});
    RETURN_IF_ERROR(CheckXattrsFit(others.list));
    edit.PutXattr(*inode, name, value);
  } else {
    DropXattr(edit, *inode, name, others);
  }
  inode->ctime = edit.now();
  return edit.Commit();
}

Status Xattrs::Remove(InodeId id, std::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  ASSIGN_OR_RETURN(Edit edit, volume_.BeginEdit(tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  RETURN_IF_ERROR(CheckMayAlter(*inode));
  ASSIGN_OR_RETURN(const OtherXattrs others, XattrsWithout(volume_.rows, *inode, name));
  // As on ext4, every inode has an ACL to remove: at least the one that its mode stands for.
  if (!others.had_name) return IsAclName(name) ? Status() : Status(ENODATA);
  DropXattr(edit, *inode, name, others);
  inode->ctime = edit.now();
  return edit.Commit();
}

}  // namespace hotrapfs::objstore
