#pragma once

#include <atomic>

#include "base/backoff.h"
#include "base/mutex.h"
#include "tiering/move/demoter.h"
#include "tiering/safepoint/safepoint_writer.h"

namespace hotrapfs::tiering {

// The slow-tier thread, the only writer of the slow disk. It wakes that disk for a full fast tier
// or a due safepoint, reclaims space while it is awake anyway, and otherwise leaves it alone.
// Thread-safe.
class SlowMaintenance {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    Reaper& reaper;
    Demoter& demoter;
    SafepointWriter& safepoints;
    const ChangeTracker& changes;
    const TableMerger& merger;
    MovementCounters& counters;
    Worker& worker;  // which this starts and stops
    const Clock& clock;
  };

  explicit SlowMaintenance(const Parts& parts);
  ~SlowMaintenance() { parts_.worker.Stop(); }

  // Each of these waits for the batch under way, then works on the caller's thread.
  Status TakeSafepoint(bool copy_everything = false);
  Status DemoteBelow(uint64_t limit);
  Status Mend(absl::FunctionRef<Status()> replace_tables);
  // For a writer that was refused: frees what deletes allow, and tries a failing disk again.
  Status FreeSpace(uint64_t wanted_bytes);
  // Does all that is due now.
  Status RunPendingWork();

  // Has the thread repeat at once what failed while the disk was away. It does not wait.
  void NoteDiskIsBack() {
    disk_is_back_ = true;
    parts_.worker.Wake();
  }

 private:
  // The lock, for a caller. The thread gives way to callers between its batches.
  class HOTRAPFS_LOCKING(scoped_lockable) CallerLock {
   public:
    explicit CallerLock(SlowMaintenance* owner) ACQUIRES(owner->mutex_);
    ~CallerLock() RELEASES();

   private:
    SlowMaintenance& owner_;
  };

  Worker::Delay Step();
  // Does the most pressing thing, and returns whether there was one.
  Result<bool> WorkOnce() REQUIRES(mutex_);
  Worker::Delay UntilSafepoint() const REQUIRES(mutex_);
  bool DemotionWanted() REQUIRES(mutex_);
  Status Demote() REQUIRES(mutex_);
  Result<bool> ReclaimOnce(double dead_share) REQUIRES(mutex_);
  Status Reclaim(double dead_share) REQUIRES(mutex_);
  Status PurgeTables() REQUIRES(mutex_);

  const Parts parts_;
  std::atomic<int> callers_waiting_ = 0;
  std::atomic<bool> disk_is_back_ = false;
  Mutex mutex_;  // held for each batch, and for any use of the demoter or the safepoint writer
  Backoff backoff_ GUARDED_BY(mutex_){std::chrono::seconds(60), parts_.clock};
  Backoff safepoint_backoff_ GUARDED_BY(mutex_){std::chrono::minutes(10), parts_.clock};
  Instant last_attempt_ GUARDED_BY(mutex_);
  bool in_burst_ GUARDED_BY(mutex_) = false;
  bool awake_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs::tiering
