#include "tiering/background/slow_maintenance.h"

#include <algorithm>

#include "base/blocking.h"
#include "tiering/disk/traffic.h"

namespace hotrapfs::tiering {
namespace {

// Room for a large write. With this much, the slow disk was not why a writer was refused.
constexpr uint64_t kEnoughRoomBytes = 4 * kMiB;

}  // namespace

SlowMaintenance::SlowMaintenance(const Parts& parts) : parts_(parts) {
  parts_.demoter.RefreshFreeSpace();
  parts_.worker.Start("slow-tier", [this] { return Step(); });
}

Status SlowMaintenance::TakeSafepoint(bool copy_everything) {
  {
    const CallerLock lock(this);
    if (copy_everything) parts_.safepoints.DistrustCopies();
    RETURN_IF_ERROR(parts_.safepoints.Take().In("cannot take a safepoint"));
    safepoint_backoff_.NoteSuccess();
  }
  return Tidy();
}

Status SlowMaintenance::PrepareToEvict(const IdSet& ids) {
  RETURN_IF_ERROR(DemoteBelow(ids.back() + 1));
  return InSteps([&] { return parts_.compaction.SortRecentTables(ids); });
}

Status SlowMaintenance::Compact(std::span<const ObjectId> order, Progress progress) {
  if (order.empty()) return {};
  RETURN_IF_ERROR(DemoteBelow(Number(*std::max_element(order.begin(), order.end())) + 1));
  ASSIGN_OR_RETURN(const std::vector<StoredRecord> records, parts_.compaction.Locate(order));
  size_t done = 0;
  RETURN_IF_ERROR(InSteps([&]() -> Result<bool> {
    if (!progress(done, records.size())) return Status(ECANCELED);
    if (done == records.size()) return false;
    ASSIGN_OR_RETURN(const size_t count,
                     parts_.compaction.Gather(std::span(records).subspan(done)));
    done += count;
    if (count > 0) return true;
    ASSIGN_OR_RETURN(const bool reclaimed, parts_.compaction.Reclaim(/*full=*/true));
    if (!reclaimed)
      return Error(ENOSPC, "the slow disk is too full to move data; delete some files");
    return true;
  }));
  return parts_.database.Sync();
}

Result<SnapshotInfo> SlowMaintenance::TakeSnapshot(std::string_view name,
                                                   const Snapshots::AroundCut& around_cut) {
  const CallerLock lock(this);
  Result<SnapshotInfo> made = parts_.safepoints.TakeSnapshot(name, around_cut);
  awake_ |= made.ok();  // the caller need not wait for the reclaiming
  return made;
}

Status SlowMaintenance::DeleteSnapshot(std::string_view name) {
  {
    const CallerLock lock(this);
    RETURN_IF_ERROR(parts_.safepoints.DeleteSnapshot(name));
  }
  return Tidy().In("the snapshot is deleted, but its space is not free yet");
}

Status SlowMaintenance::DemoteBelow(uint64_t limit) {
  const Traffic::For cause(Traffic::Cause::kDemotion);
  const CallerLock lock(this);
  return parts_.demoter.DemoteBelow(limit);
}

Status SlowMaintenance::Mend(absl::FunctionRef<Status()> replace_tables) {
  const CallerLock lock(this);
  RETURN_IF_ERROR(replace_tables());
  return PurgeTables();
}

Status SlowMaintenance::FreeSpace(uint64_t wanted_bytes) {
  const Traffic::For cause(Traffic::Cause::kDemotion);
  const CallerLock lock(this);
  parts_.demoter.RefreshFreeSpace();
  if (parts_.ledger.slow_failing()) {
    const auto now = parts_.clock.Now();
    if (now - last_attempt_ < std::chrono::milliseconds(250)) return {};
    last_attempt_ = now;
    RETURN_IF_ERROR(parts_.demoter.DemoteBatch());
    backoff_.NoteSuccess();
  }
  RETURN_IF_ERROR(parts_.reaper.Reap());
  const auto has_room = [&] {
    return parts_.ledger.outlook().slow_room() >=
           static_cast<int64_t>(wanted_bytes + kEnoughRoomBytes);
  };
  if (has_room()) return {};
  if (parts_.safepoints.releasable_bytes() >= kMiB) {
    RETURN_IF_ERROR(parts_.safepoints.Take());
  }
  // The writer waits only until there is room for it, however much more could be freed.
  for (bool reclaimed = true; reclaimed && !has_room();) {
    ASSIGN_OR_RETURN(reclaimed, parts_.compaction.Reclaim(/*full=*/true));
    RETURN_IF_ERROR(PurgeTables());
  }
  return {};
}

Status SlowMaintenance::RunPendingWork() {
  const CallerLock lock(this);
  for (bool worked = true; worked;) {
    ASSIGN_OR_RETURN(worked, WorkOnce());
  }
  return {};
}

SlowMaintenance::CallerLock::CallerLock(SlowMaintenance* owner) : owner_(*owner) {
  AboutToBlock();
  ++owner->callers_waiting_;
  const MutexLock next_in_line(owner->queue_mutex_);
  owner->mutex_.lock();
  --owner->callers_waiting_;
}

SlowMaintenance::CallerLock::~CallerLock() {
  owner_.parts_.worker.Wake();
  owner_.mutex_.unlock();
}

Worker::Delay SlowMaintenance::Step() {
  if (callers_waiting_ > 0) return Worker::kUntilWoken;
  const MutexLock lock(mutex_);
  if (disk_is_back_.exchange(false)) {
    backoff_.NoteSuccess();
    safepoint_backoff_.NoteSuccess();
    parts_.demoter.RefreshFreeSpace();
    // Only a demotion clears the ledger's failure, and it notes a new one there too.
    if (parts_.ledger.slow_failing()) std::ignore = Demote();
  }
  if (backoff_.waiting()) return backoff_.remaining();
  const Result<bool> worked = WorkOnce();
  if (!worked.ok()) return backoff_.NoteFailure("writing to the slow disk", worked.status());
  backoff_.NoteSuccess();
  return *worked ? Worker::kAtOnce : UntilSafepoint();
}

Result<bool> SlowMaintenance::WorkOnce() {
  const Traffic::For cause(Traffic::Cause::kReclaim);  // unless a step below has its own
  // With an interval shorter than a safepoint takes, nothing else would get its turn.
  const bool took_safepoint = TakeSafepointIfDue();
  if (DemotionWanted()) {
    RETURN_IF_ERROR(Demote());
    if (!took_safepoint) return true;
  }
  if (!std::exchange(awake_, false)) return false;
  ASSIGN_OR_RETURN(bool worked, parts_.compaction.SortRecentTables());
  if (!worked) {
    ASSIGN_OR_RETURN(worked, TidyOnce());
  }
  RETURN_IF_ERROR(PurgeTables());
  awake_ = worked;
  return true;
}

bool SlowMaintenance::TakeSafepointIfDue() {
  if (UntilSafepoint() != Worker::kAtOnce) return false;
  // A safepoint that keeps failing must not hold demotion up.
  if (const Status status = parts_.safepoints.Take(); status.ok()) {
    safepoint_backoff_.NoteSuccess();
    awake_ = true;
  } else {
    safepoint_backoff_.NoteFailure("the safepoint", status);
  }
  return true;
}

Worker::Delay SlowMaintenance::UntilSafepoint() const {
  const Worker::Delay left = parts_.changes.UntilSafepointDue();
  return left ? std::max(*left, safepoint_backoff_.remaining()) : left;
}

bool SlowMaintenance::DemotionWanted() {
  const SpaceOutlook outlook = parts_.ledger.outlook();
  in_burst_ = parts_.ledger.demotion_requested() ||
              (in_burst_ ? outlook.ShouldContinueDemotion() : outlook.ShouldStartDemotion());
  return in_burst_;
}

Status SlowMaintenance::Demote() {
  const Traffic::For cause(Traffic::Cause::kDemotion);
  RETURN_IF_ERROR(parts_.demoter.DemoteBatch());
  awake_ = true;
  return {};
}

Status SlowMaintenance::InSteps(absl::FunctionRef<Result<bool>()> step) {
  for (bool more = true; more;) {
    const CallerLock lock(this);
    TakeSafepointIfDue();
    if (parts_.ledger.demotion_requested() && !parts_.ledger.slow_failing()) {
      RETURN_IF_ERROR(Demote());
    }
    const Traffic::For cause(Traffic::Cause::kReclaim);
    ASSIGN_OR_RETURN(more, step());
    RETURN_IF_ERROR(PurgeTables());
    awake_ = !more;  // the thread then does what is left, such as sorting
  }
  return {};
}

Status SlowMaintenance::Tidy() {
  // The bound matters only if deletes keep arriving.
  size_t steps_left = 2 * parts_.catalog.Tables()->slow().size();
  return InSteps([&] { return steps_left-- > 0 ? TidyOnce() : Result<bool>(false); });
}

Result<bool> SlowMaintenance::TidyOnce() {
  ASSIGN_OR_RETURN(const bool reclaimed, parts_.compaction.Reclaim(/*full=*/false));
  return reclaimed ? Result<bool>(true) : parts_.compaction.MergeSmallTables();
}

Status SlowMaintenance::PurgeTables() {
  // Each try waits a moment for readers. A table that they still hold goes with the next batch.
  uint64_t waiting_bytes = 1;
  for (int tries = 0; waiting_bytes > 0 && tries < 100; ++tries) {
    ASSIGN_OR_RETURN(waiting_bytes, parts_.catalog.Purge(Tier::kSlow));
  }
  parts_.demoter.RefreshFreeSpace();
  return {};
}

}  // namespace hotrapfs::tiering
