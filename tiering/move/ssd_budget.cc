#include "tiering/move/ssd_budget.h"

#include <algorithm>
#include <chrono>
#include <string>

#include "base/coding.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

SsdBudget::SsdBudget(Database& database, std::optional<uint64_t> bytes_per_day, const Clock& clock)
    : database_(database), bytes_per_day_(bytes_per_day), clock_(clock) {
  // A count that cannot be read costs at most one day's budget.
  std::string row;
  std::ignore = database_.Get(Family::kCatalog, kSsdBudgetKey, &row);
  Decoder in(row);
  day_ = in.Signed();
  day_bytes_ = in.Varint();
}

bool SsdBudget::TryClaim(uint64_t bytes, Purpose purpose) {
  const MutexLock lock(mutex_);
  if (bytes_per_day_ && WrittenToday() + claimed_bytes_ + bytes >
                            *bytes_per_day_ / (purpose == Purpose::kTrial ? 2 : 1)) {
    ++refusals_;
    return false;
  }
  claimed_bytes_ += bytes;
  return true;
}

void SsdBudget::Settle(uint64_t preallocating_bytes, uint64_t written_bytes) {
  written_bytes = std::min(written_bytes, preallocating_bytes);
  std::string row;
  {
    const MutexLock lock(mutex_);
    claimed_bytes_ -= preallocating_bytes;
    day_bytes_ = WrittenToday() + written_bytes;
    day_ = Today();
    mount_bytes_ += written_bytes;
    PutSigned(row, day_);
    PutVarint(row, day_bytes_);
  }
  if (written_bytes == 0) return;
  Database::Batch batch(database_);
  batch.Put(Family::kCatalog, kSsdBudgetKey, row);
  std::ignore = database_.Write(batch);  // the count in memory still holds
}

Stats::Wear SsdBudget::stats() const {
  const MutexLock lock(mutex_);
  return {mount_bytes_, WrittenToday(), bytes_per_day_, refusals_};
}

int64_t SsdBudget::Today() const {
  return std::chrono::floor<std::chrono::days>(clock_.WallNow()).time_since_epoch().count();
}

}  // namespace hotrapfs::tiering
