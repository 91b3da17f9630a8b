#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tiering/move/compaction_policy.h"
#include "tiering/table/stored_record.h"

namespace hotrapfs::tiering {

// A record's header and index entry. They count, so that a full table does not exceed a zone.
inline constexpr uint64_t kMostBytesBesideRecord = 32;

// What is worth writing again on the slow disk. Pure functions.

// The table to rewrite for its dead space, if any: the deadest one, once more than `dead_share` of
// the whole tier is dead or that table is cheap to copy. Waiting for the tier as a whole spares
// tables that are dying anyway, as when the oldest mail is deleted first.
std::optional<size_t> ChooseReclaim(const std::vector<Occupancy>& tables, double dead_share);

// The numbers of the tables that should be merged in the order of `sorted`, because reading a group
// takes many times the seeks that it would take then. Data that came in order is not among them.
IdSet ScatteredTables(std::span<const StoredRecord> sorted);

// Whether reading these records in this order takes clearly more seeks than it would if they lay
// so.
bool IsScattered(std::span<const StoredRecord> records);

// How many of the first records one step should move into a table of `table_bytes`.
size_t CountForOneTable(std::span<const StoredRecord> records, uint64_t table_bytes);

}  // namespace hotrapfs::tiering
