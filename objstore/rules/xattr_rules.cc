#include "objstore/rules/xattr_rules.h"

namespace hotrapfs::objstore {

Status CheckXattrName(std::string_view name) {
  if (name.empty() || name.size() > kMaxXattrNameBytes) return Status(ERANGE);
  if (name.find('\0') != std::string_view::npos) return Status(EINVAL);
  if (name == kAccessAclName || name == kDefaultAclName) return {};
  for (const std::string_view prefix : {"security.", "user.", "trusted."}) {
    if (name.starts_with(prefix)) return name == prefix ? Status(EINVAL) : Status();
  }
  return Status(EOPNOTSUPP);
}

Status CheckXattrsFit(std::span<const Xattr> xattrs) {
  uint64_t list_bytes = 0;
  uint64_t value_bytes = 0;
  for (const Xattr& xattr : xattrs) {
    list_bytes += xattr.name.size() + 1;
    value_bytes += xattr.value.size();
  }
  if (list_bytes <= kMaxXattrListBytes && list_bytes + value_bytes <= kMaxXattrTotalBytes) {
    return {};
  }
  return Status(ENOSPC, "too many extended attributes for one file");
}

Result<std::optional<Acl>> FindAcl(const RowStore& rows, const Inode& inode,
                                   std::string_view name) {
  ASSIGN_OR_RETURN(const auto stored, rows.FindXattr(inode, name));
  if (!stored) return std::nullopt;
  std::optional<Acl> acl = Acl::Parse(*stored);
  if (!acl || acl->empty()) return Error(EBADMSG, "inode {} has a damaged ACL", Number(inode.id));
  return acl;
}

}  // namespace hotrapfs::objstore
