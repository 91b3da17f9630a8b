#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "tiering/stats.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Remembers, across mounts, the oldest change that no safepoint covers. Thread-safe.
class ChangeClock {
 public:
  explicit ChangeClock(Tree& tree) : tree_(tree) {}
  Status Load();

  // Call before a change commits, so that a crash cannot keep the change and lose the note, and
  // again after, in case a safepoint began in between.
  Status NoteChange();
  // Makes a safepoint due at once.
  Status NoteSafepointLost();

  // A safepoint is about to copy the rows; returns its moment.
  WallTime BeginSafepoint();
  Status FinishSafepoint();

  std::optional<WallTime> oldest_uncovered() const;

 private:
  Status Store(std::optional<WallTime> oldest);

  Tree& tree_;
  mutable std::mutex mutex_;
  std::optional<WallTime> oldest_uncovered_;
  std::optional<WallTime> first_since_begin_;
  std::atomic<bool> noted_ = false;  // both of the above are set
};

}  // namespace hotrapfs::tiering
