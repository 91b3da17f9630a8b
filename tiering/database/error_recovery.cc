#include "tiering/database/error_recovery.h"

#include "base/clock.h"

namespace hotrapfs::tiering {
namespace {

// An attempt starts within a second. One that is still running after this does no harm.
constexpr std::chrono::seconds kLongestWaitForAttempt(10);

}  // namespace

rocksdb::IOStatus ErrorRecovery::Retryable(rocksdb::IOStatus status) const {
  if (status.IsIOError() && !status.IsPathNotFound()) status.SetRetryable(!given_up_);
  return status;
}

void ErrorRecovery::AwaitLastAttempt() {
  const Clock& clock = Clock::System();  // which is the one that RocksDB waits by
  const Instant deadline = clock.Now() + kLongestWaitForAttempt;
  const MutexLock lock(mutex_);
  while (retrying_ && clock.Now() < deadline) clock.WaitUntil(ended_, mutex_, deadline);
}

rocksdb::Status ErrorRecovery::stopped_by() const {
  const MutexLock lock(mutex_);
  return stopped_by_;
}

void ErrorRecovery::OnBackgroundError(rocksdb::BackgroundErrorReason reason,
                                      rocksdb::Status* status) {
  ++failures_;
  if (reason == rocksdb::BackgroundErrorReason::kCompaction) return;  // which stops nothing else
  const MutexLock lock(mutex_);
  stopped_by_ = *status;
  if (status->IsNoSpace()) return;  // another thread tries again then, and closing ends it
  retrying_ |= rocksdb::status_to_io_status(rocksdb::Status(*status)).GetRetryable();
}

void ErrorRecovery::OnErrorRecoveryEnd(const rocksdb::BackgroundErrorRecoveryInfo& /*info*/) {
  const MutexLock lock(mutex_);
  stopped_by_ = rocksdb::Status::OK();
  retrying_ = false;
  ended_.NotifyAll();
}

}  // namespace hotrapfs::tiering
