#pragma once

#include <cstdint>

#include "base/status.h"
#include "fuse/request.h"

// Changing a file, or its owner, takes away the privileges that running it would give.
namespace hotrapfs::fuse {

// `mode` without setuid, and without setgid too unless that gives nothing and its holder may keep
// it. These are the rules of Linux 6.2 and later.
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
