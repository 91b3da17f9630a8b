#pragma once

#include <optional>

#include "base/status.h"
#include "objstore/basics/copy_report.h"
#include "objstore/basics/invalidator.h"
#include "objstore/basics/progress.h"
#include "objstore/store.h"

namespace hotrapfs::objstore {

// Copies what is in the open directory `source_fd` into the directory `destination` of a store
// that may be in use, as `rsync -aHAXS source/ destination/` would, and makes it durable. It
// follows no symlink. A file gets its name only once it is whole. A name that exists is skipped if
// its type, size and mtime match; if not, it is kept and reported as a problem. Directories on
// `mount_device`, where the store itself is mounted, are left out.
Result<CopyReport> Import(Store& store, int source_fd, InodeId destination, Invalidator invalidate,
                          Progress progress, std::optional<dev_t> mount_device = std::nullopt);

}  // namespace hotrapfs::objstore
