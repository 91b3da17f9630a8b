#include "tiering/catalog/catalog.h"

#include <algorithm>

#include "base/rcu.h"

namespace hotrapfs::tiering {

void Catalog::Edit::Add(NewTable table, const IdSet& live, const IdSet& held) {
  if (table.empty()) return;
  TableUse use;
  for (const IndexEntry& entry : table.index) {
    if (live.Contains(entry.id)) {
      use.live.Add(entry.id);
      use.live_bytes += entry.size;
    } else if (held.Contains(entry.id)) {
      use.held.Add(entry.id);
      use.held_bytes += entry.size;
    }
  }
  const std::span<const IndexEntry> index = table.index;
  for (size_t page = 0; page < table.shape.fences.size(); ++page) {
    const auto rest = index.subspan(page * kEntriesPerIndexPage);
    batch_.Put(Family::kCatalog, IndexPageKey(table.shape.number, page),
               EncodeIndex(rest.first(std::min(kEntriesPerIndexPage, rest.size()))));
  }
  added_.push_back(std::move(table.file));
  Change({catalog_.NewFile(std::move(table.shape))}, std::move(use));
}

void Catalog::Edit::Change(const Table& table, TableUse use) {
  // An empty slow table stays until the slow disk is awake anyway.
  if (table.file->tier() == Tier::kFast && use.live.empty()) return Drop(table);
  use.unreadable |= table.use.unreadable;
  if (!use.unreadable.empty()) use.unreadable = use.unreadable & (use.live | use.held);
  use.live.Shrink();
  use.held.Shrink();
  batch_.Put(Family::kCatalog, NumberedKey(kTablePrefix, table.shape().number),
             EncodeTableRow(table.shape(), use));
  changes_.Set(table.shape(), std::make_shared<Table>(Table{table.file, std::move(use)}));
}

void Catalog::Edit::KeepUnreadable(const Table& table, const IdSet& ids) {
  TableUse use{.live = table.use.live & ids, .held = table.use.held & ids, .unreadable = ids};
  if (use.live.empty() && use.held.empty()) return Drop(table);
  use.live_bytes = table.file->RecordBytes(use.live);
  use.held_bytes = table.file->RecordBytes(use.held);
  Change(table, std::move(use));
}

void Catalog::Edit::MoveToSlowTable(NewTable table, const IdSet& wanted) {
  const IdSet copied = table.Ids();
  IdSet live = tables().FastAmong(copied);
  IdSet held;
  for (const TableRef& old : tables().SlowCovering(wanted)) {
    if (old->NeededAmong(wanted).empty()) continue;
    const TableUse& use = old->use;
    const IdSet moved_live = use.live & copied;
    const IdSet moved_held = use.held & copied;
    live |= moved_live;
    held |= moved_held;
    TableUse left{
        .live = use.live - copied, .held = use.held - copied, .unreadable = wanted - copied};
    if (left.live.empty() && left.held.empty()) {
      Drop(*old);
      continue;
    }
    left.live_bytes = Excess(use.live_bytes, old->file->RecordBytes(moved_live));
    left.held_bytes = Excess(use.held_bytes, old->file->RecordBytes(moved_held));
    Change(*old, std::move(left));
  }
  Add(std::move(table), live - held, held);
}

void Catalog::Edit::Discard(const Table& table, const IdSet& ids) {
  const IdSet leaving = table.use.live & ids;
  if (leaving.empty()) return;
  TableUse use{table.use.live - leaving};
  if (!use.live.empty()) {
    use.live_bytes = Excess(table.use.live_bytes, table.file->RecordBytes(leaving));
  }
  Change(table, std::move(use));
}

void Catalog::Edit::Discard(const IdSet& ids) {
  for (const TableRef& table : tables().FastCovering(ids)) Discard(*table, ids);
}

void Catalog::Edit::Drop(const Table& table) {
  const TableShape& shape = table.shape();
  batch_.Delete(Family::kCatalog, NumberedKey(kTablePrefix, shape.number));
  for (size_t page = 0; page < shape.fences.size(); ++page) {
    batch_.Delete(Family::kCatalog, IndexPageKey(shape.number, page));
  }
  if (table.file->tier() == Tier::kSlow)
    batch_.Put(Family::kCatalog, NumberedKey(kDroppedPrefix, shape.number), {});
  changes_.Set(shape, nullptr);
  dropped_.push_back(table.file);
}

Catalog::Catalog(Database& database, const Disk& fast, const Disk& slow, SpaceLedger& ledger,
                 uint64_t epoch, const Clock& clock)
    : database_(database),
      fast_(fast),
      slow_(slow),
      ledger_(ledger),
      epoch_(epoch),
      clock_(clock) {}

Status Catalog::Load() {
  const MutexLock lock(edit_mutex_);
  Database::Batch unused(database_);
  Edit edit(*this, unused);
  std::string bytes;
  ASSIGN_OR_RETURN(const bool has_state, database_.Get(Family::kCatalog, kStateKey, &bytes));
  if (has_state) {
    ASSIGN_OR_RETURN(edit.state_, DecodeCatalogState(bytes));
  }
  RETURN_IF_ERROR(database_.ScanNumbered(
      Family::kCatalog, kTablePrefix, [&](uint64_t, std::string_view value) -> Status {
        ASSIGN_OR_RETURN(TableRow row, DecodeTableRow(value));
        const auto table =
            std::make_shared<Table>(Table{NewFile(std::move(row.shape)), std::move(row.use)});
        edit.changes_.Set(table->shape(), table);
        return {};
      }));
  ids_.SkipTo(edit.state_.next_object);
  next_number_ = edit.state_.next_table;
  Publish(edit);
  return {};
}

Catalog::Location Catalog::Find(ObjectId id) const {
  const rcu::ReadSection section;
  const TableSet& tables = *current_.load(std::memory_order_acquire);
  if (const TableRef* fast = tables.FindFast(Number(id))) return {.fast = *fast};
  if (const TableRef* slow = tables.FindSlow(Number(id))) return {.slow = *slow};
  return {};
}

Catalog::Location Catalog::FindSettled(ObjectId id) const {
  const MutexLock lock(edit_mutex_);
  return Find(id);
}

TableRef Catalog::FindKept(ObjectId id) const {
  const auto tables = Tables();
  if (Number(id) >= tables->state().protected_below) return nullptr;
  IdSet wanted;
  wanted.Add(Number(id));
  for (const TableRef& table : tables->SlowCovering(wanted)) {
    if (table->use.held.Contains(Number(id)) || table->use.live.Contains(Number(id))) return table;
  }
  return nullptr;
}

std::shared_ptr<const TableSet> Catalog::Tables() const {
  const MutexLock lock(state_mutex_);
  return owner_;
}

Result<uint64_t> Catalog::NewSlowNumber() {
  const uint64_t number = NewNumber();
  RETURN_IF_ERROR(Apply([&](Edit& edit) { edit.state().slow_intent = number; }));
  RETURN_IF_ERROR(database_.Sync());
  return number;
}

Result<TableShape> Catalog::NewSlowShape(uint64_t first, uint64_t limit) {
  ASSIGN_OR_RETURN(const uint64_t number, NewSlowNumber());
  return TableShape{
      .number = number, .kind = TableKind::kSlow, .first = first, .limit = limit, .epoch = epoch_};
}

Status Catalog::Apply(absl::FunctionRef<void(Edit&)> change) {
  Database::Batch batch(database_);
  return Apply(batch, change);
}

Status Catalog::Apply(Database::Batch& batch, absl::FunctionRef<void(Edit&)> change) {
  const MutexLock lock(edit_mutex_);
  Edit edit(*this, batch);
  change(edit);
  RETURN_IF_ERROR(edit.abandoned_);
  edit.state_.next_object = ids_.next();
  edit.state_.next_table = next_number_;
  batch.Put(Family::kCatalog, kStateKey, EncodeCatalogState(edit.state_));
  // Even a write that fails may have reached the log. The next mount removes what it must.
  for (ProvisionalFile& file : edit.added_) file.Keep();
  RETURN_IF_ERROR(database_.Write(batch));
  Publish(edit);
  return {};
}

void Catalog::Publish(const Edit& edit) {
  auto next = std::make_shared<const TableSet>(edit.tables().With(edit.changes_, edit.state_));
  // A table with unreadable records can be neither dropped nor demoted, and counts as neither.
  const TableTotals unbacked = next->UnbackedTotals();
  const uint64_t backed_bytes = next->FastTotals().movable_bytes - unbacked.movable_bytes;
  object_count_.store(next->slow_totals().live_records + unbacked.live_records,
                      std::memory_order_relaxed);
  {
    const MutexLock lock(state_mutex_);
    current_.store(next.get(), std::memory_order_release);
    retired_.push_back(std::exchange(owner_, std::move(next)));
    for (const auto& file : edit.dropped_)
      obsolete_[static_cast<size_t>(file->tier())].push_back(file);
  }
  ledger_.Update([&](SpaceUse& use) {
    use.backed_bytes = backed_bytes;
    use.unbacked_bytes = unbacked.movable_bytes;
  });
}

Result<uint64_t> Catalog::Purge(Tier tier) {
  MutexLock lock(state_mutex_);
  auto& obsolete = obsolete_[static_cast<size_t>(tier)];
  auto retired = std::exchange(retired_, {});
  auto files = std::exchange(obsolete, {});
  lock.Unlock();
  if (!retired.empty()) rcu::Synchronize();
  retired.clear();

  Status status = files.empty() ? Status() : database_.SyncCatalog();
  uint64_t waiting_bytes = 0;
  IdSet removed;
  int patience_ms = 20;  // a reader needs a table for one request
  for (std::shared_ptr<const TableFile>& file : files) {
    while (file.use_count() > 1 && patience_ms-- > 0) {
      clock_.Pause(std::chrono::milliseconds(1));
    }
    if (status.ok() && file.use_count() == 1) {
      // Closing comes first, since an open file would keep its blocks.
      TableShape shape = std::exchange(file, nullptr)->shape();
      status = (tier == Tier::kFast ? fast_ : slow_).Remove(TablePath(shape));
      if (status.ok()) {
        removed.Add(shape.number);
        continue;
      }
      file = NewFile(std::move(shape));
    }
    waiting_bytes += file->shape().file_bytes;
    lock.Lock();
    obsolete.push_back(std::move(file));
    lock.Unlock();
  }
  RETURN_IF_ERROR(status);
  if (tier == Tier::kSlow && !removed.empty()) {
    RETURN_IF_ERROR(slow_.SyncEntry(PathIn(kSlowTableDirectory, "")));
    RETURN_IF_ERROR(NoteSlowTablesRemoved(removed));
  }
  return waiting_bytes;
}

Result<IdSet> Catalog::DroppedSlowTables() const {
  IdSet numbers;
  RETURN_IF_ERROR(database_.ScanNumbered(Family::kCatalog, kDroppedPrefix,
                                         [&](uint64_t number, std::string_view) {
                                           numbers.Add(number);
                                           return Status();
                                         }));
  return numbers;
}

Status Catalog::NoteSlowTablesRemoved(const IdSet& numbers) {
  Database::Batch batch(database_);
  numbers.ForEach([&](uint64_t number) {
    batch.Delete(Family::kCatalog, NumberedKey(kDroppedPrefix, number));
  });
  return numbers.empty() ? Status() : database_.Write(batch);
}

std::shared_ptr<const TableFile> Catalog::NewFile(TableShape shape) const {
  const Disk& disk = shape.kind == TableKind::kSlow ? slow_ : fast_;
  return std::make_shared<TableFile>(std::move(shape), disk, database_);
}

}  // namespace hotrapfs::tiering
