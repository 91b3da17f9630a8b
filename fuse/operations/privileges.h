#pragma once

#include <cstdint>

#include "base/status.h"
#include "fuse/operations/request.h"

// Writing to a file, or changing its owner, clears its setuid and setgid bits.
namespace hotrapfs::fuse {

// Clears setuid. Clears setgid too, unless the file is not executable by its group and the caller
// may keep the bit. These are the rules of Linux 6.2 and later.
constexpr uint32_t WithoutPrivileges(uint32_t mode, bool may_keep_setgid) {
  const bool keep_setgid = may_keep_setgid && (mode & S_IXGRP) == 0;
  return mode & ~(keep_setgid ? S_ISUID : S_ISUID | S_ISGID);
}

// Whether the caller is root or a member of `group`.
bool MayKeepSetgid(const Request& request, gid_t group);

// The mode of `file` once this caller has changed it.
uint32_t ModeAfterChange(const Request& request, const objstore::Attributes& file);

// Call before an unprivileged caller changes the contents. The kernel removes file capabilities.
Status DropPrivileges(const Request& request, objstore::InodeId id);

}  // namespace hotrapfs::fuse
