#include "tiering/move/reaper.h"

#include <algorithm>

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

}  // namespace

Reaper::Pause::Pause(Reaper& reaper) : reaper_(reaper) {
  const std::scoped_lock lock(reaper_.reap_mutex_, reaper_.mutex_);
  reaper_.paused_ = true;
}

Reaper::Pause::~Pause() {
  const std::scoped_lock lock(reaper_.reap_mutex_, reaper_.mutex_);
  reaper_.paused_ = false;
  reaper_.tree_.fast_worker.Wake();
}

Status Reaper::Load() {
  const std::lock_guard lock(mutex_);
  return tree_.database->ScanNumbered(Family::kCatalog, kDoomedPrefix,
                                      [&](uint64_t id, std::string_view) {
                                        doomed_.Add(id);
                                        return Status();
                                      });
}

void Reaper::Doom(Database::Batch& batch, uint64_t id) {
  batch.Put(Family::kCatalog, NumberedKey(kDoomedPrefix, id), {});
}

void Reaper::NoteDoomed(const IdSet& ids) {
  if (ids.empty()) return;
  const std::lock_guard lock(mutex_);
  if (doomed_.empty()) {
    due_ = std::max(due_, Worker::Clock::now() + kReapDelay);
    tree_.fast_worker.Wake(kReapDelay);
  }
  doomed_ |= ids;
}

IdSet Reaper::doomed() const {
  const std::lock_guard lock(mutex_);
  return doomed_;
}

Worker::Delay Reaper::UntilDue() const {
  const std::lock_guard lock(mutex_);
  if (doomed_.empty() || paused_) return Worker::kUntilWoken;
  return std::max(due_ - Worker::Clock::now(), *Worker::kAtOnce);
}

Status Reaper::Reap() {
  const std::lock_guard reaping(reap_mutex_);
  if (paused_) return {};
  IdSet ripe = doomed();
  if (ripe.empty()) return {};
  ripe -= tree_.catalog->ids().unsettled();
  const std::vector<uint64_t> ids = ripe.ToVector();
  uint64_t written_bytes = 0;
  for (size_t start = 0; start < ids.size(); start += kReapBatchObjects) {
    const size_t last = std::min(start + kReapBatchObjects, ids.size()) - 1;
    const IdSet batch = ripe.Within(ids[start], ids[last] + 1);
    ASSIGN_OR_RETURN(const uint64_t bytes, ReapBatch(batch));
    written_bytes += bytes;
    const std::lock_guard lock(mutex_);
    doomed_ -= batch;
  }
  if (tree_.ralt) tree_.ralt->Forget(ripe);
  const std::lock_guard lock(mutex_);
  due_ = Worker::Clock::now() + kReapDelay +
         std::chrono::milliseconds(written_bytes / kReapBytesPerMillisecond);
  return {};
}

// Returns the bytes of the table rows that it wrote.
Result<uint64_t> Reaper::ReapBatch(const IdSet& ids) {
  uint64_t table_row_bytes = 0;
  RETURN_IF_ERROR(tree_.catalog->Apply([&](Catalog::Edit& edit) {
    edit.Discard(ids);
    for (const TableRef& table : edit.tables().SlowCovering(ids))
      ReapFromSlowTable(edit, *table, ids);
    table_row_bytes = edit.batch().bytes();
    ids.ForEach([&](uint64_t id) {
      edit.batch().Delete(Family::kCatalog, NumberedKey(kDoomedPrefix, id));
    });
  }));
  return table_row_bytes;
}

}  // namespace hotrapfs::tiering
