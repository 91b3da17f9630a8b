#include "tiering/move/reaper.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::tiering {
namespace {

constexpr std::chrono::seconds kReapDelay(1);
constexpr size_t kReapBatchObjects = 4096;
// Reaping one object rewrites its table's whole row. Spacing the rounds by what the last one wrote
// keeps scattered deletes in a large store from wearing the fast disk.
constexpr uint64_t kReapBytesPerMillisecond = 256;

void ReapFromSlowTable(Catalog::Edit& edit, const Table& table, const IdSet& ids) {
  const IdSet dead = table.use.live & ids;
  if (dead.empty()) return;
  const IdSet held = dead.Within(0, edit.state().protected_below);
  const uint64_t held_bytes = table.file->RecordBytes(held);
  TableUse use{table.use.live - dead,
               Excess(table.use.live_bytes, held_bytes + table.file->RecordBytes(dead - held)),
               table.use.held | held, table.use.held_bytes + held_bytes};
  edit.Change(table, std::move(use));
}

void ReviveInSlowTable(Catalog::Edit& edit, const Table& table, const IdSet& ids) {
  const IdSet revived = table.use.held & ids;
  if (revived.empty()) return;
  const uint64_t bytes = table.file->RecordBytes(revived);
  edit.Change(table, {table.use.live | revived, table.use.live_bytes + bytes,
                      table.use.held - revived, Excess(table.use.held_bytes, bytes)});
}

}  // namespace

Reaper::Pause::Pause(Reaper& reaper) : reaper_(reaper) { reaper_.SetPaused(true); }

Reaper::Pause::~Pause() {
  reaper_.SetPaused(false);
  reaper_.parts_.worker.Wake();
}

void Reaper::SetPaused(bool paused) {
  const MutexLock reaping(reap_mutex_);
  const MutexLock lock(mutex_);
  paused_ = paused;
}

Status Reaper::Load() {
  const MutexLock lock(mutex_);
  return parts_.database.ScanNumbered(Family::kCatalog, kDeletedPrefix,
                                      [&](uint64_t id, std::string_view) {
                                        mutex_.AssertHeld();
                                        deleted_.Add(id);
                                        return Status();
                                      });
}

void Reaper::MarkDeleted(Database::Batch& batch, uint64_t id) {
  batch.Put(Family::kCatalog, NumberedKey(kDeletedPrefix, id), {});
}

void Reaper::NoteDeleted(const IdSet& ids) {
  if (ids.empty()) return;
  const MutexLock lock(mutex_);
  if (deleted_.empty()) {
    due_ = std::max(due_, parts_.clock.Now() + kReapDelay);
    parts_.worker.Wake(kReapDelay);
  }
  deleted_ |= ids;
  uncooled_ |= ids;
}

void Reaper::CoolDeleted() {
  MutexLock lock(mutex_);
  const IdSet ids = std::exchange(uncooled_, {});
  lock.Unlock();
  if (parts_.ralt != nullptr) parts_.ralt->Forget(ids);
}

Status Reaper::CommitReviving(Database::Batch& batch, const IdSet& ids) {
  const MutexLock changing(batch_mutex_);
  RETURN_IF_ERROR(parts_.catalog.Apply(batch, [&](Catalog::Edit& edit) {
    const std::vector<TableRef> tables = edit.tables().SlowCovering(ids);
    IdSet gone = ids - edit.tables().FastAmong(ids);
    for (const TableRef& table : tables) (gone -= table->use.live) -= table->use.held;
    if (!gone.empty()) return edit.Abandon(Error(ESTALE, "object {} is gone", gone.front()));
    for (const TableRef& table : tables) ReviveInSlowTable(edit, *table, ids);
    const MutexLock lock(mutex_);
    (ids & deleted_).ForEach([&](uint64_t id) {
      batch.Delete(Family::kCatalog, NumberedKey(kDeletedPrefix, id));
    });
  }));
  const MutexLock lock(mutex_);
  deleted_ -= ids;
  uncooled_ -= ids;
  return {};
}

IdSet Reaper::deleted() const {
  const MutexLock lock(mutex_);
  return deleted_;
}

Worker::Delay Reaper::UntilDue() const {
  const MutexLock lock(mutex_);
  if (deleted_.empty() || paused_) return Worker::kUntilWoken;
  return std::max(due_ - parts_.clock.Now(), *Worker::kAtOnce);
}

Status Reaper::Reap() {
  const MutexLock reaping(reap_mutex_);
  if (UntilDue() == Worker::kUntilWoken) return {};
  IdSet in_tables = deleted();
  in_tables -= parts_.catalog.ids().unsettled();
  const std::vector<uint64_t> ids = in_tables.ToVector();
  uint64_t written_bytes = 0;
  for (size_t start = 0; start < ids.size(); start += kReapBatchObjects) {
    const size_t last = std::min(start + kReapBatchObjects, ids.size()) - 1;
    IdSet batch = in_tables.Within(ids[start], ids[last] + 1);
    const MutexLock changing(batch_mutex_);
    {
      const MutexLock lock(mutex_);
      batch = batch & deleted_;  // the others have been revived meanwhile
    }
    ASSIGN_OR_RETURN(const uint64_t bytes, ReapBatch(batch));
    written_bytes += bytes;
    const MutexLock lock(mutex_);
    deleted_ -= batch;
  }
  if (parts_.ralt != nullptr) parts_.ralt->Forget(in_tables);
  const MutexLock lock(mutex_);
  due_ = parts_.clock.Now() + kReapDelay +
         std::chrono::milliseconds(written_bytes / kReapBytesPerMillisecond);
  return {};
}

// Returns the bytes of the table rows that it wrote.
Result<uint64_t> Reaper::ReapBatch(const IdSet& ids) {
  uint64_t table_row_bytes = 0;
  RETURN_IF_ERROR(parts_.catalog.Apply([&](Catalog::Edit& edit) {
    edit.Discard(ids);
    for (const TableRef& table : edit.tables().SlowCovering(ids))
      ReapFromSlowTable(edit, *table, ids);
    table_row_bytes = edit.batch().bytes();
    ids.ForEach([&](uint64_t id) {
      edit.batch().Delete(Family::kCatalog, NumberedKey(kDeletedPrefix, id));
    });
  }));
  return table_row_bytes;
}

}  // namespace hotrapfs::tiering
