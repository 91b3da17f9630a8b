#include "tiering/catalog/table_set.h"

#include <algorithm>

namespace hotrapfs::tiering {
namespace {

IdSet LiveAmong(const std::vector<TableRef>& tables, const IdSet& ids) {
  IdSet live;
  for (const TableRef& table : tables) live |= table->use.live & ids;
  return live;
}

}  // namespace

void TableSet::Changes::Set(const TableShape& shape, TableRef table) {
  if (shape.kind == TableKind::kRun) {
    runs[OrderedTables::KeyOf(shape)] = std::move(table);
  } else if (shape.kind == TableKind::kSlow) {
    slow[OrderedTables::KeyOf(shape)] = std::move(table);
  } else {
    scattered[shape.number] = std::move(table);
  }
}

TableSet TableSet::With(const Changes& changes, const CatalogState& state) const {
  TableSet next = *this;
  next.state_ = state;
  if (!changes.runs.empty()) next.runs_ = runs_->With(changes.runs);
  if (!changes.slow.empty()) next.slow_ = slow_->With(changes.slow);
  for (const auto& [number, table] : changes.scattered) {
    auto place = std::partition_point(
        next.scattered_.begin(), next.scattered_.end(),
        [number = number](const TableRef& other) { return other->shape().number < number; });
    if (place != next.scattered_.end() && (*place)->shape().number == number) {
      place = next.scattered_.erase(place);
    }
    if (table) next.scattered_.insert(place, table);
  }
  return next;
}

TableRef TableSet::Get(const TableShape& shape) const {
  if (shape.kind == TableKind::kRun) return runs_->Get(shape);
  if (shape.kind == TableKind::kSlow) return slow_->Get(shape);
  for (const TableRef& table : scattered_) {
    if (table->shape().number == shape.number) return table;
  }
  return nullptr;
}

std::vector<TableRef> TableSet::Fast() const {
  std::vector<TableRef> tables = runs();
  tables.insert(tables.end(), scattered_.begin(), scattered_.end());
  return tables;
}

const TableRef* TableSet::FindFast(uint64_t id) const {
  if (const TableRef* run = runs_->Find(id)) return run;
  for (const TableRef& table : scattered_) {
    if (table->use.live.Contains(id)) return &table;
  }
  return nullptr;
}

const TableRef* TableSet::FindSlow(uint64_t id) const { return slow_->Find(id); }

IdSet TableSet::FastAmong(const IdSet& ids) const { return LiveAmong(FastCovering(ids), ids); }

IdSet TableSet::SlowAmong(const IdSet& ids) const { return LiveAmong(SlowCovering(ids), ids); }

std::vector<TableRef> TableSet::FastCovering(const IdSet& ids) const {
  if (ids.empty()) return {};
  std::vector<TableRef> covering = runs_->Covering(ids.front(), ids.back() + 1);
  const auto meets = [first = ids.front(), last = ids.back()](const TableRef& table) {
    return table->shape().first <= last && table->shape().limit > first;
  };
  std::copy_if(scattered_.begin(), scattered_.end(), std::back_inserter(covering), meets);
  return covering;
}

std::vector<TableRef> TableSet::SlowCovering(const IdSet& ids) const {
  return ids.empty() ? std::vector<TableRef>() : slow_->Covering(ids.front(), ids.back() + 1);
}

TableTotals TableSet::FastTotalsFrom(uint64_t id) const {
  TableTotals totals = runs_->TotalsFrom(id);
  for (const TableRef& table : scattered_) {
    if (table->use.live.back() >= id) totals.Add(*table);
  }
  return totals;
}

}  // namespace hotrapfs::tiering
