#include "tiering/database/database.h"

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>
#include <rocksdb/listener.h>
#include <rocksdb/perf_context.h>
#include <rocksdb/write_batch.h>

#include <algorithm>
#include <thread>

#include "base/blocking.h"
#include "base/log.h"
#include "base/units.h"
#include "tiering/database/database_options.h"
#include "tiering/disk/rocks_status.h"

namespace hotrapfs::tiering {
namespace {

constexpr std::chrono::seconds kSyncDelay(1);

// RocksDB also syncs logs by itself, before a flush. If that fails, it aborts at the next sync.
class FailureListener final : public rocksdb::EventListener {
 public:
  explicit FailureListener(std::atomic<bool>& broken) : broken_(broken) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    if (!status->IsNoSpace()) broken_ = true;
  }

 private:
  std::atomic<bool>& broken_;
};

rocksdb::ExportImportFilesMetaData ImportDescription(const DatabaseSetup& setup) {
  rocksdb::ExportImportFilesMetaData tables{rocksdb::BytewiseComparator()->Name()};
  for (const Manifest::File& file : setup.imported_rows) {
    rocksdb::LiveFileMetaData& table = tables.files.emplace_back();
    table.db_path = setup.disk.Path(kExportDirectory);
    table.name = file.name;
    table.level = static_cast<int>(file.level);
    table.smallest_seqno = file.smallest_sequence;
    table.largest_seqno = file.largest_sequence;
  }
  return tables;
}

}  // namespace

Database::Batch::Batch(const Database& database)
    : database_(database), batch_(std::make_unique<rocksdb::WriteBatch>(kKiB)) {}

Database::Batch::~Batch() = default;

// A batch refuses only keys and values of 4 GiB.
void Database::Batch::Put(Family family, std::string_view key, std::string_view value) {
  batch_->Put(database_.Handle(family), key, value).PermitUncheckedError();
}

void Database::Batch::Delete(Family family, std::string_view key) {
  batch_->Delete(database_.Handle(family), key).PermitUncheckedError();
}

uint64_t Database::Batch::bytes() const { return batch_->GetDataSize(); }

Database::Database(const Disk& disk) : disk_(disk) {}

Result<std::unique_ptr<Database>> Database::Open(const DatabaseSetup& setup) {
  std::unique_ptr<Database> database(new Database(setup.disk));
  std::vector<rocksdb::ColumnFamilyDescriptor> families = FamilyDescriptors(setup);
  const rocksdb::ColumnFamilyDescriptor rows = families.back();
  if (!setup.imported_rows.empty()) families.pop_back();
  if (setup.catalog_only) families.resize(1);
  rocksdb::DBOptions options = InstanceOptions(setup);
  options.listeners.push_back(std::make_shared<FailureListener>(database->broken_));
  const std::string path = setup.disk.Path(kDatabaseDirectory);
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(FromRocks(
      setup.read_only
          ? rocksdb::DB::OpenForReadOnly(options, path, families, &database->handles_, &db)
          : rocksdb::DB::Open(options, path, families, &database->handles_, &db)));
  database->db_.reset(db);
  if (!setup.imported_rows.empty()) {
    rocksdb::ColumnFamilyHandle* handle = nullptr;
    RETURN_IF_ERROR(FromRocks(db->CreateColumnFamilyWithImport(
        rows.options, rows.name, {.move_files = true}, ImportDescription(setup), &handle)));
    database->handles_.push_back(handle);
  }
  if (!setup.read_only) {
    database->syncer_.Start("log-sync",
                            [self = database.get()] { return self->SyncInBackground(); });
  }
  return database;
}

Database::~Database() {
  syncer_.Stop();
  if (!db_) return;
  for (rocksdb::ColumnFamilyHandle* handle : handles_) {
    db_->DestroyColumnFamilyHandle(handle).PermitUncheckedError();
  }
  db_->Close().PermitUncheckedError();  // whoever needs durability has called Sync
}

Result<bool> Database::Get(Family family, std::string_view key, std::string* value) const {
  const rocksdb::Status status = db_->Get({}, Handle(family), key, value);
  if (status.IsNotFound()) return false;
  RETURN_IF_ERROR(FromRocks(status));
  return true;
}

Result<uint64_t> Database::Scan(Family family, std::string_view first, std::string_view limit,
                                Visitor visit, Direction direction) const {
  const rocksdb::Slice lower(first);
  const rocksdb::Slice upper(limit);
  rocksdb::ReadOptions options;
  options.iterate_lower_bound = &lower;
  options.iterate_upper_bound = limit.empty() ? nullptr : &upper;
  // RocksDB counts by default, in a context that belongs to the thread.
  const uint64_t& skipped = rocksdb::get_perf_context()->internal_delete_skipped_count;
  const uint64_t skipped_before = skipped;
  const std::unique_ptr<rocksdb::Iterator> row(db_->NewIterator(options, Handle(family)));
  const bool forwards = direction == Direction::kForwards;
  forwards ? row->Seek(lower) : row->SeekToLast();
  while (row->Valid() && visit(row->key().ToStringView(), row->value().ToStringView())) {
    forwards ? row->Next() : row->Prev();
  }
  RETURN_IF_ERROR(FromRocks(row->status()));
  return skipped - skipped_before;
}

Status Database::ScanNumbered(Family family, std::string_view prefix,
                              absl::FunctionRef<Status(uint64_t, std::string_view)> visit) const {
  Status status;
  const std::string limit = prefix.empty() ? std::string() : PrefixLimit(prefix);
  const Result<uint64_t> scanned =
      Scan(family, prefix, limit, [&](std::string_view key, std::string_view value) {
        const Result<uint64_t> number = KeyNumber(prefix, key);
        status = number.ok() ? visit(*number, value) : number.status();
        return status.ok();
      });
  status.Update(scanned.status());
  return status;
}

Status Database::Write(Batch& batch) {
  RETURN_IF_ERROR(FromRocks(db_->Write({}, batch.batch_.get())));
  ++writes_;
  if (!sync_scheduled_.exchange(true)) syncer_.Wake(kSyncDelay);
  return {};
}

Status Database::Sync() {
  const uint64_t needed = writes_;
  if (synced_writes_ >= needed) return {};
  AboutToBlock();
  const std::lock_guard lock(sync_mutex_);
  if (synced_writes_ >= needed) return {};  // the sync before this one took it along
  const uint64_t covered = writes_;
  RETURN_IF_ERROR(sync_failure_);
  if (broken_) return Error(EIO, "an earlier write of the metadata failed; mount the store again");
  // After a failed sync the kernel forgets the pages, and a second one would succeed without them.
  sync_failure_ = FromRocks(db_->FlushWAL(/*sync=*/true));
  RETURN_IF_ERROR(sync_failure_);
  synced_writes_ = covered;
  syncs_.Add();
  return {};
}

Worker::Delay Database::SyncInBackground() {
  sync_scheduled_ = false;
  if (const Status status = Sync(); !status.ok()) {
    log::Error("recent changes are not durable: {}", status.message());
  }
  return Worker::kUntilWoken;
}

Status Database::Flush(Family family, bool wait) {
  AboutToBlock();
  rocksdb::FlushOptions options;
  options.wait = wait;
  options.allow_write_stall = true;
  const rocksdb::Status status = db_->Flush(options, Handle(family));
  // RocksDB starts no flush while writes are stopped, but then it has some under way already.
  return !wait && status.IsTryAgain() ? Status() : FromRocks(status);
}

Status Database::Compact(Family family, std::string_view first, std::string_view limit) {
  AboutToBlock();
  const rocksdb::Slice lower(first);
  const rocksdb::Slice upper(limit);
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.allow_write_stall = true;
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const rocksdb::Status status = db_->CompactRange(
      options, Handle(family), first.empty() ? nullptr : &lower, limit.empty() ? nullptr : &upper);
  return status.IsManualCompactionPaused() ? Status() : FromRocks(status);
}

Status Database::AwaitCompactions() {
  using Properties = rocksdb::DB::Properties;
  for (const uint64_t errors = Property(Properties::kBackgroundErrors);
       Property(Properties::kNumRunningCompactions) + Property(Properties::kNumRunningFlushes) >
       0;) {
    if (Property(Properties::kBackgroundErrors) > errors) return Error(EIO, "a compaction failed");
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return {};
}

void Database::CancelCompactions() { db_->DisableManualCompaction(); }

std::vector<Database::File> Database::Files(Family family) const {
  rocksdb::ColumnFamilyMetaData levels;
  db_->GetColumnFamilyMetaData(Handle(family), &levels);
  std::vector<File> files;
  for (const rocksdb::LevelMetaData& level : levels.levels) {
    for (const rocksdb::SstFileMetaData& file : level.files) {
      files.push_back({file.relative_filename,
                       file.file_number,
                       {"", static_cast<uint64_t>(level.level), file.size, file.smallest_seqno,
                        file.largest_seqno}});
    }
  }
  std::sort(files.begin(), files.end(), [](const File& a, const File& b) {
    return a.description.largest_sequence < b.description.largest_sequence;
  });
  return files;
}

Status Database::DropOldestObjectFile(const File& file) {
  return FromRocks(db_->DeleteFile("/" + file.name));
}

Result<std::vector<Database::File>> Database::ExportRows() {
  RETURN_IF_ERROR(EndExport());
  exporting_ = true;
  RETURN_IF_ERROR(disk_.MakeDirectory(kExportDirectory));
  RETURN_IF_ERROR(Flush(Family::kRows));
  RETURN_IF_ERROR(FromRocks(db_->DisableFileDeletions()));
  std::vector<File> files = Files(Family::kRows);
  Status status;
  for (const File& file : files) {
    status.Update(disk_.Link(fmt::format("{}/{}", kDatabaseDirectory, file.name),
                             fmt::format("{}/{}", kExportDirectory, file.name)));
  }
  status.Update(FromRocks(db_->EnableFileDeletions(/*force=*/false)));
  RETURN_IF_ERROR(status);
  return files;
}

Status Database::EndExport() {
  exporting_ = false;
  return disk_.RemoveDirectory(kExportDirectory);
}

uint64_t Database::EstimatedRows() const {
  return Property(rocksdb::DB::Properties::kEstimateNumKeys);
}

uint64_t Database::Property(const std::string& name) const {
  uint64_t value = 0;
  db_->GetIntProperty(Handle(Family::kRows), name, &value);
  return value;
}

}  // namespace hotrapfs::tiering
