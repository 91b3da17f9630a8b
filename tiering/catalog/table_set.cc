#include "tiering/catalog/table_set.h"

#include <algorithm>

namespace hotrapfs::tiering {
namespace {

// `tables` with the changes to tables of the kinds that `belongs` accepts, in order of `key`.
template <typename Belongs>
std::vector<TableRef> Changed(const std::vector<TableRef>& tables, const TableSet::Changes& changes,
                              Belongs belongs, uint64_t TableShape::*key) {
  std::vector<TableRef> result;
  result.reserve(tables.size() + changes.size());
  std::copy_if(tables.begin(), tables.end(), std::back_inserter(result),
               [&](const TableRef& table) { return !changes.contains(table->shape().number); });
  const auto kept = static_cast<ptrdiff_t>(result.size());
  for (const auto& [number, table] : changes) {
    if (table && belongs(table->shape().kind)) result.push_back(table);
  }
  const auto before = [key](const TableRef& a, const TableRef& b) {
    return a->shape().*key < b->shape().*key;
  };
  std::sort(result.begin() + kept, result.end(), before);
  std::inplace_merge(result.begin(), result.begin() + kept, result.end(), before);
  return result;
}

// How many of the ordered `tables` start at or before `id`.
size_t CountStartingBy(const std::vector<TableRef>& tables, uint64_t id) {
  return std::partition_point(tables.begin(), tables.end(),
                              [id](const TableRef& table) { return table->shape().first <= id; }) -
         tables.begin();
}

IdSet LiveAmong(const std::vector<TableRef>& tables, const IdSet& ids) {
  IdSet live;
  for (const TableRef& table : tables) live |= table->use.live & ids;
  return live;
}

}  // namespace

OrderedTables::OrderedTables(std::vector<TableRef> tables) : tables_(std::move(tables)) {
  uint64_t reach = 0;
  reach_.reserve(tables_.size());
  for (const TableRef& table : tables_)
    reach_.push_back(reach = std::max(reach, table->shape().limit));
}

const TableRef* OrderedTables::Find(uint64_t id) const {
  for (size_t i = CountStartingBy(tables_, id); i > 0 && reach_[i - 1] > id; --i) {
    if (tables_[i - 1]->use.live.Contains(id)) return &tables_[i - 1];
  }
  return nullptr;
}

std::vector<TableRef> OrderedTables::Covering(const IdSet& ids) const {
  std::vector<TableRef> covering;
  if (ids.empty()) return covering;
  const uint64_t first = ids.front();
  const size_t end = CountStartingBy(tables_, ids.back());
  for (size_t i = std::upper_bound(reach_.begin(), reach_.end(), first) - reach_.begin(); i < end;
       ++i) {
    if (tables_[i]->shape().limit > first) covering.push_back(tables_[i]);
  }
  return covering;
}

TableSet TableSet::With(const Changes& changes, bool slow_changed,
                        const CatalogState& state) const {
  TableSet next;
  next.state_ = state;
  next.runs_ = OrderedTables(Changed(
      runs(), changes, [](TableKind kind) { return kind == TableKind::kRun; }, &TableShape::first));
  next.scattered_ = Changed(
      scattered_, changes,
      [](TableKind kind) { return kind == TableKind::kScattered || kind == TableKind::kHinted; },
      &TableShape::number);
  next.slow_ = slow_;
  if (!slow_changed) return next;

  SlowTier tier{OrderedTables(Changed(
      slow(), changes, [](TableKind kind) { return kind == TableKind::kSlow; },
      &TableShape::first))};
  for (const TableRef& table : tier.tables.tables()) {
    tier.totals.file_bytes += table->shape().file_bytes;
    tier.totals.live_records += table->use.live.size();
    tier.totals.live_bytes += table->use.live_bytes;
    tier.totals.held_bytes += table->use.held_bytes;
  }
  next.slow_ = std::make_shared<SlowTier>(std::move(tier));
  return next;
}

std::vector<TableRef> TableSet::Fast() const {
  std::vector<TableRef> tables = runs();
  tables.insert(tables.end(), scattered_.begin(), scattered_.end());
  return tables;
}

const TableRef* TableSet::FindFast(uint64_t id) const {
  if (const TableRef* run = runs_.Find(id)) return run;
  for (const TableRef& table : scattered_) {
    if (table->use.live.Contains(id)) return &table;
  }
  return nullptr;
}

const TableRef* TableSet::FindSlow(uint64_t id) const { return slow_->tables.Find(id); }

IdSet TableSet::FastAmong(const IdSet& ids) const { return LiveAmong(FastCovering(ids), ids); }

IdSet TableSet::SlowAmong(const IdSet& ids) const { return LiveAmong(SlowCovering(ids), ids); }

std::vector<TableRef> TableSet::FastCovering(const IdSet& ids) const {
  std::vector<TableRef> covering = runs_.Covering(ids);
  if (ids.empty()) return covering;
  const auto meets = [first = ids.front(), last = ids.back()](const TableRef& table) {
    return table->shape().first <= last && table->shape().limit > first;
  };
  std::copy_if(scattered_.begin(), scattered_.end(), std::back_inserter(covering), meets);
  return covering;
}

std::vector<TableRef> TableSet::SlowCovering(const IdSet& ids) const {
  return slow_->tables.Covering(ids);
}

}  // namespace hotrapfs::tiering
