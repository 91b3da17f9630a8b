#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "tiering/catalog/table_file.h"

namespace hotrapfs::tiering {

// Tables in order of their first ids. Their ranges may overlap, but seldom do.
class OrderedTables {
 public:
  OrderedTables() = default;
  explicit OrderedTables(std::vector<TableRef> tables);

  const std::vector<TableRef>& tables() const { return tables_; }
  // The table in which `id` is live, or null.
  const TableRef* Find(uint64_t id) const;
  // Those whose ranges meet that of `ids`.
  std::vector<TableRef> Covering(const IdSet& ids) const;

 private:
  std::vector<TableRef> tables_;
  std::vector<uint64_t> reach_;  // the greatest limit among the tables up to each one
};

// Every table of both tiers at one moment. Immutable. Finding an object's table takes no I/O and
// has no false positives, since each table has an exact set of its ids in place of a filter.
class TableSet {
 public:
  // By number: the new state of a table, or null to drop it.
  using Changes = std::map<uint64_t, TableRef>;

  TableSet With(const Changes& changes, bool slow_changed, const CatalogState& state) const;

  // In order of their first ids; they seldom overlap.
  const std::vector<TableRef>& runs() const { return runs_.tables(); }
  // The other fast tables, oldest first. They overlap freely, and are few.
  const std::vector<TableRef>& scattered() const { return scattered_; }
  std::vector<TableRef> Fast() const;
  // In order of their first ids. An object is live or held in only one of them.
  const std::vector<TableRef>& slow() const { return slow_->tables.tables(); }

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

  struct SlowTotals {
    uint64_t file_bytes = 0;
    uint64_t live_records = 0;
    uint64_t live_bytes = 0;
    uint64_t held_bytes = 0;
  };
  const SlowTotals& slow_totals() const { return slow_->totals; }

 private:
  // Shared between sets, as it is large and changes rarely.
  struct SlowTier {
    OrderedTables tables;
    SlowTotals totals;
  };

  OrderedTables runs_;
  std::vector<TableRef> scattered_;
  std::shared_ptr<const SlowTier> slow_ = std::make_shared<SlowTier>();
  CatalogState state_;
};

}  // namespace hotrapfs::tiering
