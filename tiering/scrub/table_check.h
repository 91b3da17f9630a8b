#pragma once

#include <absl/functional/function_ref.h>

#include <string>

#include "tiering/move/table_merger.h"

// How both the offline and the online scrub look at one table of objects.
namespace hotrapfs::tiering {

enum class TableState { kSound, kMissing, kWrongSize, kBadIndex };

// Reads of objects use the catalog's copy of the index. `read_index` also checks a slow table's
// own, which a recovery would need.
Result<TableState> CheckTableFile(const TableFile& file, bool read_index);

// Reads the source's records, and adds those that are sound to `sound`. `visit` hears of each one
// read, with no bytes if it is damaged. A failure is one that may pass, or that of `visit`.
using CheckedRecordVisitor = absl::FunctionRef<Status(ObjectId, uint64_t record_bytes,
                                                      std::optional<std::string_view> bytes)>;
Status CheckRecords(const TableMerger& merger, const Source& source, IdSet& sound,
                    CheckedRecordVisitor visit);

std::string DescribeTableFault(const TableShape& shape, TableState state, uint64_t bad_records);

}  // namespace hotrapfs::tiering
