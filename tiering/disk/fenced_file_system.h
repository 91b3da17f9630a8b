#pragma once

#include <memory>
#include <string>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

// Whether the slow directory still belongs to the store and the epoch of `ours`. ESTALE if it has
// been recovered elsewhere, or is another store's; EIO if it has no label, as when its disk is
// gone.
Status CheckSlowDirectoryIsOurs(const Disk& slow, const Label& ours);

// Makes that check before each file below `root` is made, renamed or deleted. A lock cannot do this
// job, since flock on a directory is local to one machine on NFS and on FUSE.
//
// A writer that is frozen between the check and its call can still make that one call. It does no
// harm: new files have the epoch in their names, and the manifest exists twice.
std::shared_ptr<rocksdb::FileSystem> NewFencedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const std::string& root, const Label& ours);

}  // namespace hotrapfs::tiering
