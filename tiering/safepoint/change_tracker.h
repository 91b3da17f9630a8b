#pragma once

#include <atomic>
#include <optional>

#include "base/mutex.h"
#include "tiering/database/database.h"
#include "tiering/stats.h"

namespace hotrapfs::tiering {

// Remembers, across mounts, the oldest change that no safepoint covers. Thread-safe.
class ChangeTracker {
 public:
  // `worker` is the thread that takes safepoints, `interval` after the oldest change.
  ChangeTracker(Database& database, Worker& worker, Duration interval, const Clock& clock)
      : database_(database), worker_(worker), interval_(interval), clock_(clock) {}
  Status Load();
  void SetInterval(Duration interval) {
    interval_ = interval;
    worker_.Wake();
  }

  // Call before a change commits, so that a crash cannot keep the change and lose the note, and
  // again after, in case a safepoint began in between.
  Status NoteChange();
  // Makes a safepoint due at once.
  Status NoteSafepointLost();

  // A safepoint is about to copy the rows; returns its moment.
  WallTime BeginSafepoint();
  Status FinishSafepoint();

  std::optional<WallTime> oldest_uncovered() const;
  // Below zero if it is overdue; nothing if no change waits for one.
  Worker::Delay UntilSafepointDue() const;

 private:
  Status Store(std::optional<WallTime> oldest) REQUIRES(mutex_);

  Database& database_;
  Worker& worker_;
  std::atomic<Duration> interval_;
  const Clock& clock_;
  mutable Mutex mutex_;
  std::optional<WallTime> oldest_uncovered_ GUARDED_BY(mutex_);
  std::optional<WallTime> first_since_begin_ GUARDED_BY(mutex_);
  std::atomic<bool> noted_ = false;  // both of the above are set
};

}  // namespace hotrapfs::tiering
