#pragma once

#include <fuse_lowlevel.h>

#include <cstdint>

// The handlers, by family. Locks have none, which leaves them to the kernel; nor has ACCESS, since
// the kernel checks permissions.
namespace hotrapfs::fuse {

// The handle of a file that was created for writing only, whose writes bypass the page cache.
// Every other open file has the handle 0.
inline constexpr uint64_t kUncachedHandle = 1;

void AddAttributeOperations(fuse_lowlevel_ops& operations);
void AddControlOperations(fuse_lowlevel_ops& operations);
void AddDataOperations(fuse_lowlevel_ops& operations);
void AddListingOperations(fuse_lowlevel_ops& operations);
void AddNameOperations(fuse_lowlevel_ops& operations);
void AddOpenOperations(fuse_lowlevel_ops& operations);
void AddXattrOperations(fuse_lowlevel_ops& operations);

}  // namespace hotrapfs::fuse
