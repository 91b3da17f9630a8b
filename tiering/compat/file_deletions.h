#pragma once

#include <rocksdb/db.h>
#include <rocksdb/version.h>

namespace hotrapfs::tiering {

// Undoes one call of DisableFileDeletions. Before RocksDB 9, the default was to undo them all.
inline rocksdb::Status EnableFileDeletions(rocksdb::DB& db) {
#if ROCKSDB_MAJOR >= 9
  return db.EnableFileDeletions();
#else
  return db.EnableFileDeletions(/*force=*/false);
#endif
}

}  // namespace hotrapfs::tiering
