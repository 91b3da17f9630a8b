#pragma once

#include <rocksdb/file_system.h>

#include <memory>

namespace hotrapfs::tiering {

// Marks an I/O error as one that may pass. Without the mark RocksDB stops for good. With it, it
// gives up the table or the MANIFEST that it was writing, and starts a new one each second.
rocksdb::IOStatus Retryable(rocksdb::IOStatus status);

// Marks the errors of all that a flush or a compaction does.
std::shared_ptr<rocksdb::FileSystem> NewRetryableFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base);

}  // namespace hotrapfs::tiering
