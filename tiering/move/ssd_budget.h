#pragma once

#include <cstdint>
#include <optional>

#include "base/clock.h"
#include "base/mutex.h"
#include "tiering/database/database.h"
#include "tiering/stats.h"

namespace hotrapfs::tiering {

// Counts the bytes that promotion and retention write to the fast disk in each day (UTC), and
// refuses more than ssd_write_budget. The count outlasts the mount. Thread-safe.
class SsdBudget {
 public:
  enum class Purpose {
    kHot,
    kTrial,  // may use only the first half of the budget, as hot objects save more reads
  };

  SsdBudget(Database& database, std::optional<uint64_t> bytes_per_day, const Clock& clock);

  // Sets aside the most that a table can take, unless that would pass the budget.
  bool TryClaim(uint64_t bytes, Purpose purpose);
  // Ends each claim, with what was really written.
  void Settle(uint64_t preallocating_bytes, uint64_t written_bytes);

  Stats::Wear stats() const;

 private:
  int64_t Today() const;
  uint64_t WrittenToday() const REQUIRES(mutex_) { return day_ == Today() ? day_bytes_ : 0; }

  Database& database_;
  const std::optional<uint64_t> bytes_per_day_;
  const Clock& clock_;

  mutable Mutex mutex_;
  int64_t day_ GUARDED_BY(mutex_) = 0;
  uint64_t day_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t mount_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t claimed_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t refusals_ GUARDED_BY(mutex_) = 0;
};

}  // namespace hotrapfs::tiering
