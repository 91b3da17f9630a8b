#pragma once

#include <string>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

// Object tables are RocksDB's block-based tables, written by a flush or by SstFileWriter. Their
// blocks are left uncompressed, since records compress themselves, and each table notes where its
// records lie as it is built. With that index on the fast disk, a read is one exact request.
namespace hotrapfs::tiering {

// If `sink` is given, it receives the index of a table that is built with these options.
void ConfigureObjectTables(rocksdb::ColumnFamilyOptions& options, Index* sink = nullptr);

// The index that a table carries. It takes a few reads of the table's disk.
Result<Index> ReadIndexFromTable(const Disk& disk, std::string_view name);

// Checks every block of any of RocksDB's tables.
Status VerifyTableFile(const Disk& disk, std::string_view name);

}  // namespace hotrapfs::tiering
