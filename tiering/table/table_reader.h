#pragma once

#include <string_view>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/table/table_writer.h"

namespace hotrapfs::tiering {

// Learns what a table holds from its file alone. Reads of objects use the catalog's copy of the
// index instead. `number` is the one in the table's name.

// The index that a table carries. It takes a few reads. EBADMSG if that is damaged.
Result<Index> ReadIndexFromTable(const Disk& disk, std::string_view name, uint64_t number);

// A table's description: from its index or, if that cannot be read, from a scan of the file for
// sound records. `shape` is what its name says. Empty if nothing of it is left.
struct FoundTable {
  NewTable table;
  bool damaged = false;  // it had to be scanned
};
Result<FoundTable> DescribeTableFile(const Disk& disk, std::string_view name, TableShape shape);

}  // namespace hotrapfs::tiering
