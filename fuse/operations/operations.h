#pragma once

#include <fuse_lowlevel.h>

// The handlers, by family. Locks have none, which leaves them to the kernel; nor has ACCESS, since
// the kernel checks permissions.
namespace hotrapfs::fuse {

void AddAttributeOperations(fuse_lowlevel_ops& operations);
void AddControlOperations(fuse_lowlevel_ops& operations);
void AddDataOperations(fuse_lowlevel_ops& operations);
void AddListingOperations(fuse_lowlevel_ops& operations);
void AddNameOperations(fuse_lowlevel_ops& operations);
void AddOpenOperations(fuse_lowlevel_ops& operations);
void AddSeekOperations(fuse_lowlevel_ops& operations);
void AddXattrOperations(fuse_lowlevel_ops& operations);

}  // namespace hotrapfs::fuse
