#pragma once

#include <rocksdb/io_status.h>
#include <rocksdb/listener.h>

#include <atomic>

#include "base/mutex.h"

namespace hotrapfs::tiering {

// Lets RocksDB get over I/O errors by itself, and follows its attempts. Thread-safe.
class ErrorRecovery final : public rocksdb::EventListener {
 public:
  // Marks an I/O error as one that may pass. Without the mark RocksDB stops for good. With it, it
  // gives up the table or the MANIFEST that it was writing, and starts a new one each second.
  rocksdb::IOStatus Retryable(rocksdb::IOStatus status) const;

  // RocksDB 7 never finishes closing if it is between two attempts. So before it closes, make the
  // next attempt the last, cancel its background work, and wait for that attempt.
  void GiveUp() { given_up_ = true; }
  void AwaitLastAttempt();

  // The error that RocksDB is trying to get over, if any. Ask for no flush meanwhile: each one that
  // it refuses keeps a thread asleep for a second, and it resumes only when none is.
  rocksdb::Status stopped_by() const;

  // Of flushes, compactions and writes of the MANIFEST, so far.
  uint64_t failures() const { return failures_; }

  void OnBackgroundError(rocksdb::BackgroundErrorReason reason, rocksdb::Status* status) override;
  void OnErrorRecoveryEnd(const rocksdb::BackgroundErrorRecoveryInfo& info) override;

 private:
  std::atomic<bool> given_up_ = false;
  std::atomic<uint64_t> failures_ = 0;
  mutable Mutex mutex_;
  CondVar ended_;
  rocksdb::Status stopped_by_ GUARDED_BY(mutex_);
  bool retrying_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs::tiering
