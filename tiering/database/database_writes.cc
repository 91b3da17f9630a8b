// The calls of Database that commit changes and make them durable.

#include <rocksdb/db.h>
#include <rocksdb/write_batch.h>

#include <utility>

#include "base/blocking.h"
#include "base/log.h"
#include "base/units.h"
#include "tiering/database/database.h"
#include "tiering/database/log_files.h"
#include "tiering/database/row_windows.h"
#include "tiering/disk/rocks_status.h"

namespace hotrapfs::tiering {
namespace {

// With the 2 s for which written data waits in memory, this keeps the promise of 5 s.
constexpr std::chrono::seconds kSyncDelay(1);
constexpr size_t kUsualRowChangeBytes = 256;

// A batch refuses only keys and values of 4 GiB.
void Append(rocksdb::WriteBatch& batch, rocksdb::ColumnFamilyHandle* family,
            const RowChange& change) {
  (change.value ? batch.Put(family, change.key, *change.value) : batch.Delete(family, change.key))
      .PermitUncheckedError();
}

}  // namespace

Database::Batch::Batch(const Database& database)
    : database_(database), rows_(kUsualRowChangeBytes) {}

Database::Batch::~Batch() = default;

void Database::Batch::Add(Family family, const RowChange& change) {
  if (family == Family::kRows) {
    rows_.Add(change);
    return;
  }
  if (!others_) others_ = std::make_unique<rocksdb::WriteBatch>(kKiB);
  Append(*others_, database_.Handle(family), change);
}

uint64_t Database::Batch::bytes() const {
  return rows_.bytes() + (others_ ? others_->GetDataSize() : 0);
}

Status Database::Write(Batch& batch) {
  if (Status failure = logs_->failure(); !failure.ok()) {
    ScheduleSync();
    return failure;
  }
  // A commit that RocksDB would refuse or hold up must not succeed before it has been taken.
  if (!batch.others_ && !stalled_ && !broken_ && pending_.TryAdd(batch.rows_)) {
    ScheduleSync();
    return {};
  }
  const MutexLock lock(write_mutex_);
  RETURN_IF_ERROR(WritePending());
  rocksdb::WriteBatch all = batch.others_ ? std::move(*batch.others_) : rocksdb::WriteBatch();
  batch.rows_.ForEach([&](const RowChange& row) { Append(all, Handle(Family::kRows), row); });
  RETURN_IF_ERROR(WriteToLog(all));
  ScheduleSync();
  batch.rows_.ForEach([&](const RowChange& row) { row_cache_.NoteWritten(row); });
  return {};
}

void Database::WritePendingIfDue() {
  if (!pending_.due()) return;
  if (!write_mutex_.try_lock()) return;
  const MutexLock lock(write_mutex_, std::adopt_lock);
  std::ignore = WritePending();  // the next Write or Sync meets the failure
}

Status Database::Drain() {
  if (pending_.empty()) return {};
  const MutexLock lock(write_mutex_);
  return WritePending();
}

Status Database::WritePending() {
  return pending_.Drain([&](std::span<const RowChange> rows) -> Status {
    write_mutex_.AssertHeld();
    rocksdb::WriteBatch batch;
    for (const RowChange& row : rows) Append(batch, Handle(Family::kRows), row);
    RETURN_IF_ERROR(WriteToLog(batch));
    for (const RowChange& row : rows) row_cache_.NoteWritten(row);
    return {};
  });
}

Status Database::WriteToLog(rocksdb::WriteBatch& batch) {
  const WriteVersion::Scope writing = windows_->BeginWrite();
  rocksdb::WriteOptions at_once;
  at_once.no_slowdown = true;
  rocksdb::Status status = db_->Write(at_once, &batch);
  if (status.IsIncomplete()) {
    // A stall can last for minutes, and no Sync gets past it. The next one reports a failure here.
    stalled_ = true;
    std::ignore = SyncCatalog();
    status = AwaitEndOfStop();
    if (status.ok()) status = db_->Write({}, &batch);
  }
  stalled_ = !status.ok();
  RETURN_IF_ERROR(FromRocks(status));
  ++writes_;
  return {};
}

// RocksDB 9 would keep a writer waiting for as long as the disk fails.
rocksdb::Status Database::AwaitEndOfStop() const {
  while (Property(rocksdb::DB::Properties::kIsWriteStopped) != 0) {
    if (rocksdb::Status failure = recovery_->stopped_by(); !failure.ok()) return failure;
    clock_.Pause(std::chrono::milliseconds(1));
  }
  return rocksdb::Status::OK();
}

Status Database::Sync() {
  // What did reach the log is still worth saving.
  Status status = Drain();
  status.Update(SyncCatalog());
  return status;
}

Status Database::SyncCatalog() {
  const uint64_t needed = writes_;
  const auto done = [&] { return synced_writes_ >= needed && logs_->failure().ok(); };
  if (done()) return {};
  AboutToBlock();
  const MutexLock lock(sync_mutex_);
  if (done()) return {};  // the sync before this one took it along
  const uint64_t covered = writes_;
  if (broken_) {
    return Error(EIO, "an earlier write of the metadata failed; mount the store again");
  }
  // RocksDB's own sync would stop it for good if it failed.
  RETURN_IF_ERROR(FromRocks(db_->FlushWAL(/*sync=*/false)));
  RETURN_IF_ERROR(logs_->Sync());
  synced_writes_ = covered;
  syncs_.Add();
  return {};
}

void Database::ScheduleSync() {
  if (!sync_scheduled_ && !sync_scheduled_.exchange(true)) syncer_.Wake(kSyncDelay);
}

Worker::Delay Database::SyncInBackground() {
  sync_scheduled_ = false;
  const Status status = Sync();
  on_background_sync_();
  const bool failed_before = std::exchange(background_sync_failed_, !status.ok());
  if (status.ok()) {
    if (failed_before) log::Info("the fast disk works again, and all changes are durable");
    return Worker::kUntilWoken;
  }
  if (!failed_before) log::Error("recent changes are not durable: {}", status.message());
  // The disk may come to work again, and no commit may come to say so.
  return broken_ ? Worker::kUntilWoken : Worker::Delay(kSyncDelay);
}

}  // namespace hotrapfs::tiering
