#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "base/id_set.h"
#include "base/mutex.h"
#include "base/units.h"

namespace hotrapfs::tiering {

// Hands out object ids, and knows which of them have not reached a table yet. The watermark may
// not pass such an id. Thread-safe.
class IdAllocator {
 public:
  // For a store that is being opened.
  void SkipTo(uint64_t next) {
    const MutexLock lock(mutex_);
    next_ = std::max(next_, next);
  }

  // The first of `count` ids.
  uint64_t Allocate(uint64_t count) {
    const MutexLock lock(mutex_);
    unsettled_.AddRange(next_, next_ + count);
    return std::exchange(next_, next_ + count);
  }

  // The ids were never written anywhere. If they are the newest they are handed out again, which
  // keeps neighbours' ids close.
  void GiveBack(uint64_t first, uint64_t limit) {
    const MutexLock lock(mutex_);
    unsettled_ -= unsettled_.Within(first, limit);
    if (next_ == limit) next_ = first;
  }

  // The ids are in a table now, or never will be.
  void Settle(const IdSet& ids, uint64_t logged_bytes = 0) {
    const MutexLock lock(mutex_);
    unsettled_ -= ids;
    logged_bytes_ = unsettled_.empty() ? 0 : Excess(logged_bytes_, logged_bytes);
  }

  // The size of the unsettled records that went to the log. Settle takes them off again.
  void AddLoggedBytes(uint64_t bytes) {
    const MutexLock lock(mutex_);
    logged_bytes_ += bytes;
  }
  uint64_t logged_bytes() const {
    const MutexLock lock(mutex_);
    return logged_bytes_;
  }

  uint64_t next() const {
    const MutexLock lock(mutex_);
    return next_;
  }
  IdSet unsettled() const {
    const MutexLock lock(mutex_);
    return unsettled_;
  }
  uint64_t settled_below() const {
    const MutexLock lock(mutex_);
    return unsettled_.empty() ? next_ : unsettled_.front();
  }

 private:
  mutable Mutex mutex_;
  uint64_t next_ GUARDED_BY(mutex_) = 1;
  IdSet unsettled_ GUARDED_BY(mutex_);
  uint64_t logged_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace hotrapfs::tiering
