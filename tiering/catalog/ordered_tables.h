#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "tiering/catalog/table_file.h"

namespace hotrapfs::tiering {

// Sums over some tables.
struct TableTotals {
  void Add(const Table& table);
  TableTotals& operator+=(const TableTotals& other);

  uint64_t file_bytes = 0;
  uint64_t live_records = 0;
  uint64_t live_bytes = 0;
  uint64_t held_bytes = 0;
  uint64_t movable_bytes = 0;  // the disk blocks of those that have no unreadable record
};

// Tables in order of their first ids. Their ranges may overlap. Immutable: a change makes a new
// list, which shares all but the changed pages with the old one.
class OrderedTables {
 public:
  // By first id and number: the new state of a table, or null to drop it.
  using Key = std::pair<uint64_t, uint64_t>;
  using Changes = std::map<Key, TableRef>;
  static Key KeyOf(const TableShape& shape) { return {shape.first, shape.number}; }

  std::shared_ptr<const OrderedTables> With(const Changes& changes) const;

  // All of them. The first call makes the list.
  const std::vector<TableRef>& tables() const;
  // The present state of a table, or null.
  TableRef Get(const TableShape& shape) const;
  // The table in which `id` is live, or null.
  const TableRef* Find(uint64_t id) const;
  // Those whose ranges meet [first, limit).
  std::vector<TableRef> Covering(uint64_t first, uint64_t limit) const;
  const TableTotals& totals() const { return totals_; }
  // Of the tables that have a live object from `id` on.
  TableTotals TotalsFrom(uint64_t id) const;

 private:
  struct Page {
    explicit Page(std::vector<TableRef> given);

    const std::vector<TableRef> tables;  // not empty
    std::vector<uint64_t> reach;         // the greatest limit among the tables up to each one
    uint64_t limit = 0;                  // the greatest of all
    TableTotals totals;
  };
  struct PageRef {
    Key key;             // of its first table
    uint64_t reach = 0;  // the greatest limit in this page and those before it
    std::shared_ptr<const Page> page;
  };

  void Append(std::shared_ptr<const Page> page);
  // How many pages start at or before `key`.
  size_t CountPagesBy(Key key) const;

  std::vector<PageRef> pages_;
  TableTotals totals_;
  mutable std::once_flag listed_;
  mutable std::vector<TableRef> list_;
};

}  // namespace hotrapfs::tiering
