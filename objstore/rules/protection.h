#pragma once

#include "base/status.h"
#include "objstore/basics/types.h"

// What `chattr +i` and `chattr +a` forbid, to root as well. The kernel enforces neither on a FUSE
// mount, so every call that changes an inode asks here first. Both refuse with EPERM.
namespace hotrapfs::objstore {

// For adding to an inode: data at the end of a file, room for it, or a name in a directory.
inline Status CheckMayAdd(const Attributes& inode) {
  return inode.protection.immutable ? Status(EPERM) : Status();
}

// For any other change: to its data, its attributes, its own names or the names in it.
inline Status CheckMayAlter(const Attributes& inode) {
  return inode.protection.any() ? Status(EPERM) : Status();
}

}  // namespace hotrapfs::objstore
