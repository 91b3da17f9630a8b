#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <string_view>

#include "base/status.h"
#include "objstore/copy_report.h"
#include "objstore/progress.h"
#include "objstore/store.h"

namespace hotrapfs::objstore {

// Hears of each change that a kernel's cache may hide: the entry `name` of the directory `id`, or,
// if `name` is empty, the attributes, listing and data of `id`. Only inodes that have lookups are
// named. It is called after the change, with no lock held.
using Invalidator = absl::FunctionRef<void(InodeId id, std::string_view name)>;

// Copies what is in the open directory `source_fd` into the directory `destination` of a store
// that may be in use, as `rsync -aHAXS source/ destination/` would, and makes it durable. It
// follows no symlink. A file gets its name only once it is whole. A name that exists is skipped if
// its type, size and mtime match; if not, it is kept and reported as a problem. Directories on
// `mount_device`, where the store itself is mounted, are left out.
Result<CopyReport> Import(Store& store, int source_fd, InodeId destination, Invalidator invalidate,
                          Progress progress, std::optional<dev_t> mount_device = std::nullopt);

}  // namespace hotrapfs::objstore
