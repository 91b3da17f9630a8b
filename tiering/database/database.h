#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/counter.h"
#include "base/mutex.h"
#include "base/status.h"
#include "base/worker.h"
#include "tiering/database/pending_rows.h"
#include "tiering/database/row_cache.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/options.h"
#include "tiering/space/space_ledger.h"

namespace rocksdb {
class ColumnFamilyHandle;
class DB;
struct ExportImportFilesMetaData;
class Status;
class WriteBatch;
}  // namespace rocksdb

namespace hotrapfs::tiering {

enum class Family {
  kCatalog,  // the tables of both tiers, their indexes, and deletes that have not reached them
  kObjects,  // the newest objects, until a flush makes a table of them
  kRows,     // the metadata; this is what a safepoint copies
};

// In that order, which is also that of their ids.
inline constexpr std::array<std::string_view, 3> kFamilyNames = {"default", "objects", "rows"};

// What RocksDB needs to make a family of a safepoint's tables, which lie in `directory`.
rocksdb::ExportImportFilesMetaData ImportDescription(const std::string& directory,
                                                     const std::vector<Manifest::File>& files);

class ErrorRecovery;
class LogFiles;
class RowWindows;

struct DatabaseSetup {
  const Disk& disk;
  SpaceLedger& ledger;
  DramCache& cache;
  const Clock& clock;
  std::string cached_row_kinds;
  std::function<void()> on_objects_flushed;
  std::function<void()> on_background_sync;      // also when the database is closed
  std::function<void(const Status&)> on_damage;  // a table has failed its checksum
  Neighbourhood row_neighbourhood = FirstByte;
  bool create = false;
  bool read_only = false;
  bool catalog_only = false;  // with `read_only`: quicker, as the rest of the log is skipped
  // With `create`: the rows start as these tables, which lie in the export directory.
  std::vector<Manifest::File> imported_rows;
};

// The RocksDB instance on the fast disk. Thread-safe.
class Database {
 public:
  // Changes that commit together, once.
  class Batch {
   public:
    explicit Batch(const Database& database);
    ~Batch();

    void Put(Family family, std::string_view key, std::string_view value) {
      Add(family, {key, value});
    }
    void Delete(Family family, std::string_view key) { Add(family, {key, std::nullopt}); }
    uint64_t bytes() const;

   private:
    friend class Database;
    void Add(Family family, const RowChange& change);

    const Database& database_;
    RowChanges rows_;
    std::unique_ptr<rocksdb::WriteBatch> others_;  // null while it changes only rows
  };

  // One of RocksDB's tables.
  struct File {
    std::string name;  // below the database's directory
    uint64_t number = 0;
    Manifest::File description;
  };

  using Visitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;
  enum class Direction { kForwards, kBackwards };

  static Result<std::unique_ptr<Database>> Open(const DatabaseSetup& setup);
  ~Database();

  Result<bool> Get(Family family, std::string_view key, std::string* value) const;
  // The same, through the DRAM cache, for a key of the catalog that only ever has one value. It may
  // still be found after it is deleted.
  Result<bool> GetConstant(std::string_view key, std::string* value) const;
  // Returns how many deleted rows it had to step over.
  Result<uint64_t> Scan(Family family, std::string_view first, std::string_view limit,
                        Visitor visit, Direction direction = Direction::kForwards) const;
  // Visits the rows whose keys are NumberedKey(prefix, ...), until one fails.
  Status ScanNumbered(Family family, std::string_view prefix,
                      absl::FunctionRef<Status(uint64_t, std::string_view)> visit) const;

  // Durable after Sync, which follows by itself within a second. A crash may lose the newest
  // batches, but never keeps one while losing an earlier one, and never keeps part of one.
  // After a failure of the log it fails too, until a Sync has succeeded.
  Status Write(Batch& batch);
  // Gives RocksDB the small batches that have gathered, if they are enough. Write would do it in
  // the end, but then other commits wait. Call it once the transaction is free.
  void WritePendingIfDue();
  Status Sync();
  // Covers the last batch that changed more than rows, and all before it. It writes nothing to
  // RocksDB, which may be stalled until the caller has freed some space.
  Status SyncCatalog();
  Status Flush(Family family) { return Flush(family, /*wait=*/true); }
  Status StartFlush(Family family) { return Flush(family, /*wait=*/false); }
  // Pushes [first, limit] to the last level, which drops its tombstones. Empty means unbounded.
  Status Compact(Family family, std::string_view first, std::string_view limit);
  Status AwaitCompactions();
  // Ends Compact, now and from now on.
  void CancelCompactions();

  // Oldest first.
  std::vector<File> Files(Family family) const;
  Status DropOldestObjectFile(const File& file);
  // Flushes the rows, and links the tables of that moment into the export directory.
  Result<std::vector<File>> ExportRows();
  Status EndExport();
  // A compaction frees nothing meanwhile, as the links keep its inputs.
  bool exporting() const { return exporting_; }

  // Differs between any two databases, whose file numbers may be the same. 0 if unknown.
  static uint64_t Id(const Disk& fast);

  uint64_t EstimatedRows() const;
  uint64_t syncs() const { return syncs_.value(); }

 private:
  explicit Database(const DatabaseSetup& setup);
  rocksdb::ColumnFamilyHandle* Handle(Family family) const {
    return handles_[static_cast<size_t>(family)];
  }
  // Sees only what RocksDB has.
  Result<bool> GetWritten(Family family, std::string_view key, std::string* value) const;
  // The same for a row, whose neighbours it may copy into a window.
  Result<bool> GetWrittenRow(std::string_view key, std::string* value) const;
  // Gives RocksDB the pending rows. If that fails, they stay.
  Status Drain();
  Status WritePending() REQUIRES(write_mutex_);
  Status WriteToLog(rocksdb::WriteBatch& batch) REQUIRES(write_mutex_);
  rocksdb::Status AwaitEndOfStop() const;
  Status Flush(Family family, bool wait);
  Status FlushWritten(Family family, bool wait);
  // FromRocks, for the outcome of a read.
  Status CheckRead(const rocksdb::Status& status) const;
  void ScheduleSync();
  Worker::Delay SyncInBackground();
  uint64_t Property(const std::string& name) const;

  const Disk& disk_;
  const Clock& clock_;
  const std::function<void()> on_background_sync_;
  const std::function<void(const Status&)> on_damage_;
  const std::shared_ptr<ErrorRecovery> recovery_;
  const std::shared_ptr<LogFiles> logs_;
  const Disk disk_through_logs_;  // what RocksDB uses
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;  // by Family; owned
  const RowCache row_cache_;
  const std::unique_ptr<RowWindows> windows_;

  PendingRows pending_;
  Mutex write_mutex_;                  // held to write to RocksDB
  std::atomic<bool> stalled_ = false;  // it has stalled or failed since it last took one

  std::atomic<bool> exporting_ = false;
  std::atomic<bool> drop_failed_ = false;  // and file deletions are disabled for that reason
  std::atomic<uint64_t> flushes_ = 0;      // that were asked for
  std::atomic<uint64_t> writes_ = 0;       // to RocksDB
  std::atomic<uint64_t> synced_writes_ = 0;
  std::atomic<bool> sync_scheduled_ = false;
  std::atomic<bool> broken_ = false;  // RocksDB has met a failure that stops it for good
  Mutex sync_mutex_;
  bool background_sync_failed_ = false;  // the syncer's own
  Counter syncs_;
  Worker syncer_;
};

}  // namespace hotrapfs::tiering
