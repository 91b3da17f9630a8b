#include "tiering/safepoint/change_clock.h"

#include "base/coding.h"

namespace hotrapfs::tiering {

Status ChangeClock::Load() {
  std::string value;
  ASSIGN_OR_RETURN(const bool found,
                   tree_.database->Get(Family::kCatalog, kUncoveredSinceKey, &value));
  const std::lock_guard lock(mutex_);
  if (found) oldest_uncovered_ = WallTime(std::chrono::nanoseconds(Decoder(value).Signed()));
  return {};
}

Status ChangeClock::NoteChange() {
  if (noted_) return {};
  const std::lock_guard lock(mutex_);
  const WallTime now = std::chrono::system_clock::now();
  if (!oldest_uncovered_) RETURN_IF_ERROR(Store(now));
  if (!first_since_begin_) first_since_begin_ = now;
  noted_ = true;
  return {};
}

Status ChangeClock::NoteSafepointLost() {
  const std::lock_guard lock(mutex_);
  return Store(std::chrono::system_clock::now() - tree_.options.safepoint_interval);
}

WallTime ChangeClock::BeginSafepoint() {
  const std::lock_guard lock(mutex_);
  noted_ = false;
  first_since_begin_.reset();
  return std::chrono::system_clock::now();
}

Status ChangeClock::FinishSafepoint() {
  const std::lock_guard lock(mutex_);
  return Store(first_since_begin_);
}

std::optional<WallTime> ChangeClock::oldest_uncovered() const {
  const std::lock_guard lock(mutex_);
  return oldest_uncovered_;
}

Status ChangeClock::Store(std::optional<WallTime> oldest) {
  Database::Batch batch(*tree_.database);
  if (oldest) {
    std::string value;
    PutSigned(value, std::chrono::nanoseconds(oldest->time_since_epoch()).count());
    batch.Put(Family::kCatalog, kUncoveredSinceKey, value);
  } else {
    batch.Delete(Family::kCatalog, kUncoveredSinceKey);
  }
  RETURN_IF_ERROR(tree_.database->Write(batch));
  oldest_uncovered_ = oldest;
  tree_.slow_worker.Wake();
  return {};
}

}  // namespace hotrapfs::tiering
