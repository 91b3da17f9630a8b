#pragma once

#include "base/status.h"
#include "fuse/session.h"
#include "mount/system/mount_table.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// Brings into the store every page that was changed through mmap before this call. The session must
// be serving. Fails if the store refused any.
Status CollectDirtyPages(MountId mount, fuse::Session& session, const objstore::Store& store);

}  // namespace hotrapfs::mount
