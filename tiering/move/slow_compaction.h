#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tiering/counters.h"
#include "tiering/move/record_sorter.h"
#include "tiering/move/table_merger.h"
#include "tiering/space/space_ledger.h"

namespace hotrapfs::tiering {

// Writes slow tables again: to free dead space, to merge small ones, and to put data that arrived
// in turns in the order of reading. Whatever it writes is sorted. Each call writes at most one
// table, and returns whether it did anything. For the slow-tier thread.
//
// Demotion sorts only within a table. The tables that it has written since `sorted_below` are
// *recent*. Just before the fast tier lets their data go, they are sorted together as one *span*,
// from the fast copies.
class SlowCompaction {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    const RecordSorter& sorter;
    const TableMerger& merger;
    MovementCounters& counters;
  };

  explicit SlowCompaction(const Parts& parts) : parts_(parts) {}

  // Drops tables that are all dead, or else rewrites one if that is worth it. A `full` disk is
  // worth more work.
  Result<bool> Reclaim(bool full);
  Result<bool> MergeSmallTables();
  // Goes on with the span under way, or begins one if the recent tables fill it, or if most of
  // their objects are among those `leaving` the fast tier.
  Result<bool> SortRecentTables(const IdSet& leaving = {});

  // The records that the slow tier has of these objects, in the same order.
  Result<std::vector<StoredRecord>> Locate(std::span<const ObjectId> ids) const;
  // Lays the first of these records down in this order, unless they nearly are. Returns how many
  // it has dealt with; none if the disk has no room for that.
  Result<size_t> Gather(std::span<const StoredRecord> records);

 private:
  struct Span {
    std::vector<StoredRecord> records;  // sorted
    size_t done = 0;
    uint64_t limit = 0;  // of the ids
  };

  Result<std::optional<Span>> PlanSpan(const IdSet& leaving) const;
  Status EndSpan();
  Status Rewrite(const std::vector<TableRef>& tables) const;
  // The most that a table which replaces others may take.
  uint64_t table_room() const;
  bool HasRoomFor(std::span<const StoredRecord> records) const;

  const Parts parts_;
  std::optional<Span> span_;
};

}  // namespace hotrapfs::tiering
