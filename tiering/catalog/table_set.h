#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "tiering/catalog/ordered_tables.h"
#include "tiering/catalog/table_file.h"

namespace hotrapfs::tiering {

// Every table of both tiers at one moment. Immutable. Finding an object's table takes no I/O and
// has no false positives, since each table has an exact set of its ids in place of a filter.
class TableSet {
 public:
  // The new states of some tables.
  struct Changes {
    // Null drops the table.
    void Set(const TableShape& shape, TableRef table);

    OrderedTables::Changes runs;
    std::map<uint64_t, TableRef> scattered;  // by number
    OrderedTables::Changes slow;
  };
  TableSet With(const Changes& changes, const CatalogState& state) const;

  // The present state of a table, or null if it has been dropped.
  TableRef Get(const TableShape& shape) const;

  // In order of their first ids; they seldom overlap.
  const std::vector<TableRef>& runs() const { return runs_->tables(); }
  // The other fast tables, oldest first. They overlap freely, and are few.
  const std::vector<TableRef>& scattered() const { return scattered_; }
  std::vector<TableRef> Fast() const;
  // In order of their first ids. An object is live or held in only one of them.
  const std::vector<TableRef>& slow() const { return slow_->tables(); }

  // The table in which `id` is live, or null.
  const TableRef* FindFast(uint64_t id) const;
  const TableRef* FindSlow(uint64_t id) const;
  IdSet FastAmong(const IdSet& ids) const;
  IdSet SlowAmong(const IdSet& ids) const;
  // The tables whose ranges meet that of `ids`.
  std::vector<TableRef> FastCovering(const IdSet& ids) const;
  std::vector<TableRef> SlowCovering(const IdSet& ids) const;

  const CatalogState& state() const { return state_; }
  uint64_t watermark() const { return state_.watermark; }
  // Whether the slow tier has all of a fast table's objects.
  bool IsBacked(const Table& table) const {
    return table.use.unreadable.empty() &&
           (table.shape().limit <= watermark() || table.use.live.back() < watermark());
  }

  const TableTotals& slow_totals() const { return slow_->totals(); }
  TableTotals FastTotals() const { return FastTotalsFrom(0); }
  // Of the fast tables that have an object above the watermark.
  TableTotals UnbackedTotals() const { return FastTotalsFrom(watermark()); }

 private:
  TableTotals FastTotalsFrom(uint64_t id) const;

  std::shared_ptr<const OrderedTables> runs_ = std::make_shared<OrderedTables>();
  std::vector<TableRef> scattered_;
  std::shared_ptr<const OrderedTables> slow_ = runs_;
  CatalogState state_;
};

}  // namespace hotrapfs::tiering
