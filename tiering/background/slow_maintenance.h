#pragma once

#include <atomic>

#include "base/backoff.h"
#include "base/mutex.h"
#include "tiering/engine.h"
#include "tiering/move/demoter.h"
#include "tiering/move/slow_compaction.h"
#include "tiering/safepoint/safepoint_writer.h"

namespace hotrapfs::tiering {

// The slow-tier thread, the only writer of the slow disk. It wakes that disk for a full fast tier
// or a due safepoint, sorts and reclaims while it is awake anyway, and otherwise leaves it alone.
// Thread-safe.
class SlowMaintenance {
 public:
  struct Parts {
    Database& database;
    Catalog& catalog;
    SpaceLedger& ledger;
    Reaper& reaper;
    Demoter& demoter;
    SafepointWriter& safepoints;
    const ChangeTracker& changes;
    SlowCompaction& compaction;
    Worker& worker;  // which this starts and stops
    const Clock& clock;
  };

  explicit SlowMaintenance(const Parts& parts);
  ~SlowMaintenance() { parts_.worker.Stop(); }

  // Each of these waits for the batch under way, then works on the caller's thread.
  Status TakeSafepoint(bool copy_everything = false);
  Result<SnapshotInfo> TakeSnapshot(std::string_view name, const Snapshots::AroundCut& around_cut);
  Status DeleteSnapshot(std::string_view name);
  Status DemoteBelow(uint64_t limit);
  // Demotes objects that are about to leave the fast tier, and sorts them while they are there.
  Status PrepareToEvict(const IdSet& ids);
  // See Engine::Compact.
  Status Compact(std::span<const ObjectId> order, Progress progress);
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
  bool TakeSafepointIfDue() REQUIRES(mutex_);
  // Runs `step` under the lock until it returns false. Other callers, a due safepoint and the
  // demotion that a writer waits for all get their turn between the steps.
  Status InSteps(absl::FunctionRef<Result<bool>()> step);
  // Frees dead space and merges small tables: all that is worth it, or under the lock one step.
  Status Tidy();
  Result<bool> TidyOnce();
  Status PurgeTables() REQUIRES(mutex_);

  const Parts parts_;
  std::atomic<int> callers_waiting_ = 0;
  Mutex queue_mutex_;  // held by the caller that gets mutex_ next, so that none is overtaken
  std::atomic<bool> disk_is_back_ = false;
  Mutex mutex_;  // held for each batch, and for any use of the parts that write
  Backoff backoff_ GUARDED_BY(mutex_){std::chrono::seconds(60), parts_.clock};
  Backoff safepoint_backoff_ GUARDED_BY(mutex_){std::chrono::minutes(10), parts_.clock};
  Instant last_attempt_ GUARDED_BY(mutex_);
  bool in_burst_ GUARDED_BY(mutex_) = false;
  bool awake_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs::tiering
