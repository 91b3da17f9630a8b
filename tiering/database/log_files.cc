#include "tiering/database/log_files.h"

#include <rocksdb/env.h>

#include <utility>

#include "base/blocking.h"
#include "base/units.h"
#include "tiering/database/retryable_file_system.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

// Appends may wait in memory up to this much, rather than wait for a sync. No more, since the
// ledger does not know of them: it is one of the steps that it keeps free for the log.
constexpr size_t kMostHeldBytes = 256 * kKiB;

}  // namespace

using rocksdb::IOStatus;

// A log, as RocksDB sees it.
class LogFiles::Handle final : public rocksdb::FSWritableFile {
 public:
  using Options = const rocksdb::IOOptions&;
  using Debug = rocksdb::IODebugContext*;

  Handle(LogFiles& files, LogRef log) : files_(files), log_(std::move(log)) {}
  ~Handle() override { files_.Close(log_); }

  using FSWritableFile::Append;
  IOStatus Append(const rocksdb::Slice& data, Options /*options*/, Debug /*debug*/) override {
    files_.Append(*log_, data.ToStringView());
    size_ += data.size();
    return IOStatus::OK();
  }
  // RocksDB calls it before a flush, which must not get ahead of the logs.
  IOStatus Sync(Options /*options*/, Debug /*debug*/) override {
    return files_.recovery_.Retryable(files_.SyncUpTo(log_.get()));
  }
  IOStatus Flush(Options /*options*/, Debug /*debug*/) override { return IOStatus::OK(); }
  IOStatus Close(Options /*options*/, Debug /*debug*/) override {
    files_.Close(log_);
    return IOStatus::OK();
  }
  bool IsSyncThreadSafe() const override { return true; }
  uint64_t GetFileSize(Options /*options*/, Debug /*debug*/) override { return size_; }

 private:
  LogFiles& files_;
  const LogRef log_;
  uint64_t size_ = 0;
};

LogFiles::LogFiles(const Disk& fast, const ErrorRecovery& recovery)
    : FileSystemWrapper(NewRetryableFileSystem(fast.env()->GetFileSystem(), recovery)),
      fast_(fast),
      recovery_(recovery) {}

IOStatus LogFiles::NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                   std::unique_ptr<rocksdb::FSWritableFile>* file,
                                   rocksdb::IODebugContext* debug) {
  if (!path.ends_with(".log")) return target()->NewWritableFile(path, options, file, debug);
  const auto log = std::make_shared<Log>();
  log->path = path;
  *file = std::make_unique<Handle>(*this, log);
  const MutexLock disk(disk_mutex_);
  {
    const MutexLock lock(mutex_);
    logs_.push_back(log);
  }
  WriteBehind();
  return IOStatus::OK();
}

Status LogFiles::Sync() { return FromRocks(SyncUpTo(nullptr)); }

Status LogFiles::failure() const {
  if (!failing_.load(std::memory_order_relaxed)) return {};
  const MutexLock lock(mutex_);
  return failure_;
}

void LogFiles::Append(Log& log, std::string_view bytes) {
  MutexLock lock(mutex_);
  const size_t held_bytes = log.appended.append(bytes).size();
  lock.Unlock();
  if (!disk_mutex_.try_lock()) {
    if (held_bytes < kMostHeldBytes) return;  // the next append or sync writes them
    AboutToBlock();
    disk_mutex_.lock();
  }
  const MutexLock disk(disk_mutex_, std::adopt_lock);
  WriteBehind();
}

IOStatus LogFiles::SyncUpTo(const Log* last) {
  const MutexLock disk(disk_mutex_);
  IOStatus status;
  for (const LogRef& log : TakeAppended()) {
    status = MakeDurable(*log);
    if (!status.ok()) break;
    if (log.get() == last) return status;  // a later log may still be failing
  }
  NoteOutcome(status);
  return status;
}

// RocksDB closes a log once it is synced or flushed, or when it closes itself. So what is still
// unsynced has either become needless, or was never promised to be durable.
void LogFiles::Close(const LogRef& log) {
  const MutexLock disk(disk_mutex_);
  WriteBehind();
  if (log->file) std::exchange(log->file, nullptr)->Close({}, nullptr).PermitUncheckedError();
  const MutexLock lock(mutex_);
  std::erase(logs_, log);
}

std::vector<LogFiles::LogRef> LogFiles::TakeAppended() {
  const MutexLock lock(mutex_);
  for (const LogRef& log : logs_) log->unsynced += std::exchange(log->appended, {});
  return logs_;
}

void LogFiles::WriteBehind() {
  if (failing_) return;
  // A log gets no bytes while the one before it could still lose its end.
  Log* unsynced = nullptr;
  for (const LogRef& log : TakeAppended()) {
    IOStatus status;
    if (unsynced != nullptr && !log->unsynced.empty()) {
      if (log->unsynced.size() < kMostHeldBytes) return;
      status = MakeDurable(*unsynced);
    }
    if (status.ok()) status = Write(*log);
    if (!status.ok()) return NoteOutcome(status);
    if (!log->unsynced.empty()) unsynced = log.get();
  }
}

IOStatus LogFiles::Write(Log& log) {
  IOStatus status;
  if (!log.file) {
    std::unique_ptr<rocksdb::FSWritableFile> file;
    status = target()->NewWritableFile(log.path, {}, &file, nullptr);
    if (status.ok()) log.file = std::move(file);
  } else if (log.spoilt) {
    status = log.file->Truncate(log.synced_bytes, {}, nullptr);
    log.written_bytes = 0;
  }
  const std::string_view rest = std::string_view(log.unsynced).substr(log.written_bytes);
  if (status.ok() && !rest.empty()) status = log.file->Append(rest, {}, nullptr);
  if (status.ok()) log.written_bytes = log.unsynced.size();
  log.spoilt = !status.ok();
  return status;
}

IOStatus LogFiles::MakeDurable(Log& log) {
  if (IOStatus status = Write(log); !status.ok()) return status;
  if (!log.unsynced.empty()) {
    IOStatus status = log.file->Sync({}, nullptr);
    log.spoilt = !status.ok();
    if (log.spoilt) return status;
    log.synced_bytes += std::exchange(log.unsynced, {}).size();
    log.written_bytes = 0;
  }
  if (log.name_is_durable || log.synced_bytes == 0) return IOStatus::OK();
  const Status named = fast_.SyncEntry(log.path.substr(fast_.root().size() + 1));
  log.name_is_durable = named.ok();
  return named.ok() ? IOStatus::OK() : IOStatus::IOError(named.message());
}

void LogFiles::NoteOutcome(const IOStatus& status) {
  if (status.ok() && !failing_) return;
  const MutexLock lock(mutex_);
  failure_ = FromRocks(status).In("the log cannot be written");
  failing_ = !status.ok();
}

}  // namespace hotrapfs::tiering
