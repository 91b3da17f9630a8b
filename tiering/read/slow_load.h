#pragma once

#include <chrono>
#include <cstdint>
#include <map>

#include "base/clock.h"
#include "base/mutex.h"

namespace hotrapfs::tiering {

// How busy single reads keep the slow disk, and in which tables they land. Thread-safe.
class SlowLoad {
 public:
  static constexpr std::chrono::seconds kPeriod{1};

  // Returns whether this read starts a period.
  bool NoteRead(uint64_t table, Instant start, Instant end) {
    const MutexLock lock(mutex_);
    const bool first = reads_ == 0;
    if (first) period_start_ = start;
    ++reads_;
    ++reads_by_table_[table];
    waited_ += end - start;
    return first;
  }

  // Ends the period. If the disk was saturated, returns each busy table's share of its reads.
  std::map<uint64_t, double> TakeShares(Instant now) {
    constexpr uint64_t kLeastReads = 32;
    const MutexLock lock(mutex_);
    const bool saturated = waited_ > (now - period_start_) / 2;
    std::map<uint64_t, double> shares;
    for (const auto& [table, reads] : reads_by_table_) {
      if (saturated && reads >= kLeastReads) {
        shares[table] = static_cast<double>(reads) / static_cast<double>(reads_);
      }
    }
    reads_by_table_.clear();
    reads_ = 0;
    waited_ = {};
    return shares;
  }

 private:
  Mutex mutex_;
  Instant period_start_ GUARDED_BY(mutex_);
  Duration waited_ GUARDED_BY(mutex_){};
  uint64_t reads_ GUARDED_BY(mutex_) = 0;
  std::map<uint64_t, uint64_t> reads_by_table_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
