#pragma once

#include <rocksdb/file_system.h>

#include <memory>

#include "tiering/database/error_recovery.h"

namespace hotrapfs::tiering {

// Marks the errors of all that a flush or a compaction does.
std::shared_ptr<rocksdb::FileSystem> NewRetryableFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const ErrorRecovery& recovery);

}  // namespace hotrapfs::tiering
