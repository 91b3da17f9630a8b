#include "tiering/catalog/ordered_tables.h"

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// About the square root of the number of tables on 20 TB, which makes a change cheapest.
constexpr size_t kMostTablesPerPage = 256;

}  // namespace

void TableTotals::Add(const Table& table) {
  const TableUse& use = table.use;
  const uint64_t bytes = table.shape().file_bytes;
  *this += {bytes, use.live.size(), use.live_bytes, use.held_bytes,
            use.unreadable.empty() ? RoundUp(bytes, 4 * kKiB) : 0};
}

TableTotals& TableTotals::operator+=(const TableTotals& other) {
  file_bytes += other.file_bytes;
  live_records += other.live_records;
  live_bytes += other.live_bytes;
  held_bytes += other.held_bytes;
  movable_bytes += other.movable_bytes;
  return *this;
}

OrderedTables::Page::Page(std::vector<TableRef> given) : tables(std::move(given)) {
  for (const TableRef& table : tables) {
    limit = std::max(limit, table->shape().limit);
    reach.push_back(limit);
    totals.Add(*table);
  }
}

std::shared_ptr<const OrderedTables> OrderedTables::With(const Changes& changes) const {
  auto next = std::make_shared<OrderedTables>();
  auto change = changes.begin();
  // Appends `tables` with the changes before `end`, in pages of equal size.
  const auto append_changed = [&](const std::vector<TableRef>& tables,
                                  Changes::const_iterator end) {
    Changes merged(std::exchange(change, end), end);
    for (const TableRef& table : tables) merged.emplace(KeyOf(table->shape()), table);
    std::erase_if(merged, [](const auto& entry) { return entry.second == nullptr; });
    const size_t page_size = 1 + merged.size() / (1 + merged.size() / kMostTablesPerPage);
    for (auto entry = merged.begin(); entry != merged.end();) {
      std::vector<TableRef> page;
      while (entry != merged.end() && page.size() < page_size) page.push_back(entry++->second);
      next->Append(std::make_shared<Page>(std::move(page)));
    }
  };
  if (pages_.empty()) append_changed({}, changes.end());
  for (size_t i = 0; i < pages_.size(); ++i) {
    const auto end = i + 1 < pages_.size() ? changes.lower_bound(pages_[i + 1].key) : changes.end();
    if (change == end) {
      next->Append(pages_[i].page);
    } else {
      append_changed(pages_[i].page->tables, end);
    }
  }
  return next;
}

const std::vector<TableRef>& OrderedTables::tables() const {
  std::call_once(listed_, [this] { list_ = Covering(0, UINT64_MAX); });
  return list_;
}

TableRef OrderedTables::Get(const TableShape& shape) const {
  const size_t pages = CountPagesBy(KeyOf(shape));
  if (pages == 0) return nullptr;
  for (const TableRef& table : pages_[pages - 1].page->tables) {
    if (table->shape().number == shape.number) return table;
  }
  return nullptr;
}

const TableRef* OrderedTables::Find(uint64_t id) const {
  for (size_t i = CountPagesBy({id, UINT64_MAX}); i > 0 && pages_[i - 1].reach > id; --i) {
    const Page& page = *pages_[i - 1].page;
    if (page.limit <= id) continue;
    auto table = std::partition_point(page.tables.begin(), page.tables.end(),
                                      [id](const TableRef& t) { return t->shape().first <= id; });
    for (size_t n = table - page.tables.begin(); n > 0 && page.reach[n - 1] > id; --n) {
      if ((*--table)->use.live.Contains(id)) return &*table;
    }
  }
  return nullptr;
}

std::vector<TableRef> OrderedTables::Covering(uint64_t first, uint64_t limit) const {
  std::vector<TableRef> covering;
  for (const PageRef& ref : pages_) {
    if (ref.key.first >= limit) break;
    if (ref.page->limit <= first) continue;
    for (const TableRef& table : ref.page->tables) {
      if (table->shape().first < limit && table->shape().limit > first) covering.push_back(table);
    }
  }
  return covering;
}

TableTotals OrderedTables::TotalsFrom(uint64_t id) const {
  TableTotals totals;
  for (const PageRef& ref : pages_) {
    if (ref.key.first >= id) {
      totals += ref.page->totals;
    } else if (ref.page->limit > id) {
      for (const TableRef& table : ref.page->tables) {
        if (!table->use.live.empty() && table->use.live.back() >= id) totals.Add(*table);
      }
    }
  }
  return totals;
}

void OrderedTables::Append(std::shared_ptr<const Page> page) {
  totals_ += page->totals;
  const uint64_t reach = std::max(page->limit, pages_.empty() ? 0 : pages_.back().reach);
  pages_.push_back({KeyOf(page->tables.front()->shape()), reach, std::move(page)});
}

size_t OrderedTables::CountPagesBy(Key key) const {
  return std::partition_point(pages_.begin(), pages_.end(),
                              [key](const PageRef& ref) { return ref.key <= key; }) -
         pages_.begin();
}

}  // namespace hotrapfs::tiering
