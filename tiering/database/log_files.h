#pragma once

#include <rocksdb/file_system.h>

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "base/status.h"
#include "tiering/database/error_recovery.h"
#include "tiering/disk/disk.h"

namespace hotrapfs::tiering {

// The database's file system, which lets its logs outlive failures of the fast disk. Thread-safe.
//
// After a failed write or sync nobody knows what a log holds: the kernel forgets the pages, and a
// second sync would succeed without them. So this keeps in memory whatever each log has been given
// since its last sync. RocksDB never hears that an append failed. Sync cuts the file back to its
// synced part and writes the rest again, oldest log first, so the logs never have a gap.
class LogFiles final : public rocksdb::FileSystemWrapper {
 public:
  LogFiles(const Disk& fast, const ErrorRecovery& recovery);

  // Makes all that was appended to any log durable. It may be called again after a failure.
  Status Sync();
  // What has failed since the last Sync that succeeded. Meanwhile appends only gather in memory, so
  // the caller should stop making them.
  Status failure() const;

  using IOStatus = rocksdb::IOStatus;
  const char* Name() const override { return "hotrapfs.LogFiles"; }
  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           rocksdb::IODebugContext* debug) override;

 private:
  class Handle;

  struct Log {
    std::string path;
    std::string appended;  // and not yet taken by the holder of disk_mutex_; guarded by mutex_
    // The rest is guarded by disk_mutex_.
    std::unique_ptr<rocksdb::FSWritableFile> file;  // null until it could be made
    uint64_t synced_bytes = 0;
    std::string unsynced;      // what follows those
    size_t written_bytes = 0;  // of `unsynced`
    bool spoilt = false;       // the file may hold anything after its synced part
    bool name_is_durable = false;
  };
  using LogRef = std::shared_ptr<Log>;

  void Append(Log& log, std::string_view bytes);
  IOStatus SyncUpTo(const Log* last);
  void Close(const LogRef& log);
  // Takes what has been appended, to all logs at one moment, and returns them.
  std::vector<LogRef> TakeAppended() REQUIRES(disk_mutex_);
  // Writes without syncing, unless the disk is failing.
  void WriteBehind() REQUIRES(disk_mutex_);
  IOStatus Write(Log& log) REQUIRES(disk_mutex_);
  IOStatus MakeDurable(Log& log) REQUIRES(disk_mutex_);
  void NoteOutcome(const IOStatus& status) REQUIRES(disk_mutex_);

  const Disk& fast_;
  const ErrorRecovery& recovery_;
  Mutex disk_mutex_;     // held to write or sync any log
  mutable Mutex mutex_;  // never held during I/O, so that appends go on during a sync
  std::vector<LogRef> logs_ GUARDED_BY(mutex_);  // oldest first
  Status failure_ GUARDED_BY(mutex_);
  std::atomic<bool> failing_ = false;
};

}  // namespace hotrapfs::tiering
