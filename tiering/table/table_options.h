#pragma once

#include <string>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace hotrapfs::tiering {

// The newest objects come through RocksDB's log, and its flush writes them as one of its own
// block-based tables. Format 1 has no other kind of table. Their blocks are left uncompressed,
// since records compress themselves, and each table notes where its records lie as it is built.
// With that index, the engine reads them like its own tables.
void ConfigureObjectTables(rocksdb::ColumnFamilyOptions& options);

Result<Index> ReadIndexFromRocksDbTable(const Disk& disk, std::string_view name);

// Checks every block of any of RocksDB's tables.
Status VerifyTableFile(const Disk& disk, std::string_view name);

}  // namespace hotrapfs::tiering
