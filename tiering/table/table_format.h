#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "tiering/format.h"
#include "tiering/object_id.h"

namespace hotrapfs::tiering {

// A table's file is its records, each behind a header, then its index, then a footer. The headers
// repeat what the index says, so that a table whose end is lost can still be read. The checksums
// are seeded with the table's number: another table, stored as the contents of a file, cannot be
// mistaken for a part of this one.

inline constexpr size_t kRecordHeaderBytes = 12;
inline constexpr size_t kTableFooterBytes = 24;

void PutRecordHeader(std::string& out, uint64_t table, ObjectId id, uint32_t record_size);
// If `bytes` start with a record's header: its id, its size, and its offset in `bytes`. This also
// knows the entries of the tables that RocksDB writes, which have no checksum of their own.
std::optional<IndexEntry> ParseRecordHeader(std::string_view bytes, uint64_t table);

// The index and the footer of a table whose records end at `index_offset`.
std::string EncodeTableEnd(const TableShape& shape, const Index& index, uint64_t index_offset);
// Where the index starts, or nothing if these bytes are no footer.
std::optional<uint64_t> IndexOffsetInFooter(std::string_view footer);

struct TableEnd {
  TableKind kind = TableKind::kRun;
  Index index;
};
Result<TableEnd> DecodeTableEnd(std::string_view bytes, uint64_t table);

// The entry for a record that lies at `offset` in a table of that tier.
IndexEntry DescribeRecord(ObjectId id, std::string_view record, uint64_t offset, Tier tier);
// Whether such a record's entry has a fingerprint.
bool IsReadInParts(std::string_view record, Tier tier);
// Sorts entries by id, and groups neighbours into the blocks that the DRAM cache keeps.
void FinishIndex(Index& index);

}  // namespace hotrapfs::tiering
