#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "objstore/rows/row_store.h"
#include "objstore/rules/acl.h"

// Which extended attributes an inode may have.
namespace hotrapfs::objstore {

// ERANGE, EINVAL or EOPNOTSUPP for a name that no inode can have.
Status CheckXattrName(std::string_view name);
// ENOSPC if one inode cannot have all of these.
Status CheckXattrsFit(std::span<const Xattr> xattrs);

// The ACL stored under this name, if any.
Result<std::optional<Acl>> FindAcl(const RowStore& rows, const Inode& inode, std::string_view name);

}  // namespace hotrapfs::objstore
