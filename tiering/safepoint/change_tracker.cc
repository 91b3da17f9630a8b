#include "tiering/safepoint/change_tracker.h"

#include "base/coding.h"

namespace hotrapfs::tiering {

Status ChangeTracker::Load() {
  std::string value;
  ASSIGN_OR_RETURN(const bool found, database_.Get(Family::kCatalog, kUncoveredSinceKey, &value));
  const MutexLock lock(mutex_);
  if (found) oldest_uncovered_ = WallTime(std::chrono::nanoseconds(Decoder(value).Signed()));
  return {};
}

Status ChangeTracker::NoteChange() {
  if (noted_) return {};
  const MutexLock lock(mutex_);
  const WallTime now = clock_.WallNow();
  if (!oldest_uncovered_) RETURN_IF_ERROR(Store(now));
  if (!first_since_begin_) first_since_begin_ = now;
  noted_ = true;
  return {};
}

Status ChangeTracker::NoteSafepointLost() {
  const MutexLock lock(mutex_);
  return Store(clock_.WallNow() - interval_.load());
}

WallTime ChangeTracker::BeginSafepoint() {
  const MutexLock lock(mutex_);
  noted_ = false;
  first_since_begin_.reset();
  return clock_.WallNow();
}

Status ChangeTracker::FinishSafepoint() {
  const MutexLock lock(mutex_);
  return Store(first_since_begin_);
}

std::optional<WallTime> ChangeTracker::oldest_uncovered() const {
  const MutexLock lock(mutex_);
  return oldest_uncovered_;
}

Worker::Delay ChangeTracker::UntilSafepointDue() const {
  const std::optional<WallTime> oldest = oldest_uncovered();
  if (!oldest) return Worker::kUntilWoken;
  const Duration age = clock_.WallNow() - *oldest;
  // A change from the future means that the clock was set back.
  return age < -std::chrono::seconds(1) ? *Worker::kAtOnce : interval_.load() - age;
}

Status ChangeTracker::Store(std::optional<WallTime> oldest) {
  Database::Batch batch(database_);
  if (oldest) {
    std::string value;
    PutSigned(value, std::chrono::nanoseconds(oldest->time_since_epoch()).count());
    batch.Put(Family::kCatalog, kUncoveredSinceKey, value);
  } else {
    batch.Delete(Family::kCatalog, kUncoveredSinceKey);
  }
  RETURN_IF_ERROR(database_.Write(batch));
  oldest_uncovered_ = oldest;
  worker_.Wake();
  return {};
}

}  // namespace hotrapfs::tiering
