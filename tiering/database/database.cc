#include "tiering/database/database.h"

#include <rocksdb/comparator.h>
#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/listener.h>

#include <algorithm>

#include "base/blocking.h"
#include "tiering/compat/file_deletions.h"
#include "tiering/database/database_options.h"
#include "tiering/database/log_files.h"
#include "tiering/database/row_windows.h"
#include "tiering/disk/rocks_status.h"

namespace hotrapfs::tiering {
namespace {

// RocksDB gets over a full or failing disk by itself, but not over damage.
class FailureListener final : public rocksdb::EventListener {
 public:
  FailureListener(std::atomic<bool>& stalled, std::atomic<bool>& broken)
      : stalled_(stalled), broken_(broken) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    stalled_ = true;
    if (status->severity() >= rocksdb::Status::kFatalError) broken_ = true;
  }

 private:
  std::atomic<bool>& stalled_;
  std::atomic<bool>& broken_;
};

}  // namespace

rocksdb::ExportImportFilesMetaData ImportDescription(const std::string& directory,
                                                     const std::vector<Manifest::File>& files) {
  rocksdb::ExportImportFilesMetaData tables{rocksdb::BytewiseComparator()->Name()};
  for (const Manifest::File& file : files) {
    rocksdb::LiveFileMetaData& table = tables.files.emplace_back();
    table.db_path = directory;
    table.name = file.name;
    table.level = static_cast<int>(file.level);
    table.smallest_seqno = file.smallest_sequence;
    table.largest_seqno = file.largest_sequence;
  }
  return tables;
}

Database::Database(const DatabaseSetup& setup)
    : disk_(setup.disk),
      clock_(setup.clock),
      on_background_sync_(setup.on_background_sync),
      on_damage_(setup.on_damage),
      recovery_(std::make_shared<ErrorRecovery>()),
      logs_(std::make_shared<LogFiles>(disk_, *recovery_)),
      disk_through_logs_(disk_.root(), logs_),
      row_cache_(setup.cache, setup.cached_row_kinds),
      windows_(std::make_unique<RowWindows>()),
      syncer_(setup.clock) {}

Result<std::unique_ptr<Database>> Database::Open(const DatabaseSetup& setup) {
  std::unique_ptr<Database> database(new Database(setup));
  std::vector<rocksdb::ColumnFamilyDescriptor> families = FamilyDescriptors(setup);
  const rocksdb::ColumnFamilyDescriptor rows = families.back();
  if (!setup.imported_rows.empty()) families.pop_back();
  if (setup.catalog_only) families.resize(1);
  rocksdb::DBOptions options = InstanceOptions(setup);
  options.env = database->disk_through_logs_.env();
  options.listeners.push_back(
      std::make_shared<FailureListener>(database->stalled_, database->broken_));
  options.listeners.push_back(database->recovery_);
  const std::string path = setup.disk.Path(kDatabaseDirectory);
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(FromRocks(
      setup.read_only
          ? rocksdb::DB::OpenForReadOnly(options, path, families, &database->handles_, &db)
          : rocksdb::DB::Open(options, path, families, &database->handles_, &db)));
  database->db_.reset(db);
  RETURN_IF_ERROR(database->logs_->failure());
  if (!setup.imported_rows.empty()) {
    rocksdb::ColumnFamilyHandle* handle = nullptr;
    RETURN_IF_ERROR(FromRocks(db->CreateColumnFamilyWithImport(
        rows.options, rows.name, {.move_files = true},
        ImportDescription(setup.disk.Path(kExportDirectory), setup.imported_rows), &handle)));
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
  std::ignore = Drain();
  recovery_->GiveUp();
  rocksdb::CancelAllBackgroundWork(db_.get(), /*wait=*/true);
  recovery_->AwaitLastAttempt();
  for (rocksdb::ColumnFamilyHandle* handle : handles_) {
    db_->DestroyColumnFamilyHandle(handle).PermitUncheckedError();
  }
  db_->Close().PermitUncheckedError();  // whoever needs durability has called Sync
  on_background_sync_();
}

Status Database::Flush(Family family, bool wait) {
  AboutToBlock();
  if (family == Family::kRows) RETURN_IF_ERROR(Drain());
  RETURN_IF_ERROR(FlushWritten(family, wait));
  // Each flush starts a new log, and a log stays until every family has flushed what it wrote
  // there. RocksDB flushes a quiet family when the logs are large, but not when they are many.
  constexpr uint64_t kMostLogs = 4;
  if (++flushes_ % kMostLogs != 0) return {};
  for (const Family other : {Family::kCatalog, Family::kObjects, Family::kRows}) {
    if (other != family) RETURN_IF_ERROR(FlushWritten(other, /*wait=*/false));
  }
  return {};
}

Status Database::FlushWritten(Family family, bool wait) {
  RETURN_IF_ERROR(FromRocks(recovery_->stopped_by()));
  rocksdb::FlushOptions options;
  options.wait = wait;
  options.allow_write_stall = true;
  const uint64_t failures = recovery_->failures();
  const rocksdb::Status status = db_->Flush(options, Handle(family));
  // RocksDB starts no flush while writes are stopped, but then it has some under way already.
  if (!wait) return status.IsTryAgain() ? Status() : FromRocks(status);
  RETURN_IF_ERROR(FromRocks(status));
  // Once it has got over a full disk, RocksDB 7 returns without waiting.
  const auto unflushed = [&] {
    uint64_t memtables = 0;
    db_->GetIntProperty(Handle(family), rocksdb::DB::Properties::kNumImmutableMemTable, &memtables);
    return memtables > 0;
  };
  while (failures > 0 && unflushed()) {
    if (recovery_->failures() != failures) return Error(EIO, "the metadata cannot be flushed");
    clock_.Pause(std::chrono::milliseconds(5));
  }
  return {};
}

Status Database::Compact(Family family, std::string_view first, std::string_view limit) {
  AboutToBlock();
  if (family == Family::kRows) RETURN_IF_ERROR(Drain());
  RETURN_IF_ERROR(FromRocks(recovery_->stopped_by()));  // it starts with a flush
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
    clock_.Pause(std::chrono::milliseconds(5));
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
  const rocksdb::Status status = db_->DeleteFile("/" + file.name);
  // After any other failed write of the MANIFEST, RocksDB disables deletions itself. Its recovery
  // aborts if they are not disabled.
  if (status.IsIOError() && !drop_failed_.exchange(true)) {
    db_->DisableFileDeletions().PermitUncheckedError();
  } else if (status.ok() && drop_failed_.exchange(false)) {
    EnableFileDeletions(*db_).PermitUncheckedError();
  }
  return FromRocks(status);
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
  status.Update(FromRocks(EnableFileDeletions(*db_)));
  RETURN_IF_ERROR(status);
  return files;
}

Status Database::EndExport() {
  exporting_ = false;
  return disk_.RemoveDirectory(kExportDirectory);
}

uint64_t Database::Id(const Disk& fast) {
  const Result<std::string> identity = fast.ReadWhole(PathIn(kDatabaseDirectory, "IDENTITY"));
  return identity.ok() ? static_cast<uint32_t>(FingerprintOf(*identity)) : 0;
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
