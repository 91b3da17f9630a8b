#include "tiering/background/slow_maintenance.h"

#include "base/blocking.h"
#include "tiering/move/occupancy.h"

namespace hotrapfs::tiering {
namespace {

// A slow table is rewritten once this much of it is dead, which bounds the waste at a quarter of
// the live bytes. A full disk is worth more work.
constexpr double kDeadShare = 0.2;
constexpr double kDeadShareWhenFull = 0.05;
constexpr size_t kSmallSlowTablesWorthMerging = 16;

}  // namespace

SlowMaintenance::SlowMaintenance(const Parts& parts) : parts_(parts) {
  parts_.demoter.RefreshFreeSpace();
  parts_.worker.Start("slow-tier", [this] { return Step(); });
}

Status SlowMaintenance::TakeSafepoint(bool copy_everything) {
  const CallerLock lock(this);
  if (copy_everything) parts_.safepoints.DistrustCopies();
  RETURN_IF_ERROR(parts_.safepoints.Take().In("cannot take a safepoint"));
  safepoint_backoff_.NoteSuccess();
  return Reclaim(kDeadShare);
}

Status SlowMaintenance::DemoteBelow(uint64_t limit) {
  const CallerLock lock(this);
  return parts_.demoter.DemoteBelow(limit);
}

Status SlowMaintenance::Mend(absl::FunctionRef<Status()> replace_tables) {
  const CallerLock lock(this);
  RETURN_IF_ERROR(replace_tables());
  return PurgeTables();
}

Status SlowMaintenance::FreeSpace(uint64_t wanted_bytes) {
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
  // Enough room for a large write means that the slow disk was not the trouble.
  if (parts_.ledger.outlook().slow_room() >= static_cast<int64_t>(wanted_bytes + 4 * kMiB))
    return {};
  if (parts_.catalog.Snapshot()->slow_totals().held_bytes >= kMiB) {
    RETURN_IF_ERROR(parts_.safepoints.Take());
  }
  return Reclaim(kDeadShareWhenFull);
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
  if (UntilSafepoint() == Worker::kAtOnce) {
    // A safepoint that keeps failing must not hold demotion up.
    if (const Status status = parts_.safepoints.Take(); status.ok()) {
      safepoint_backoff_.NoteSuccess();
      awake_ = true;
    } else {
      safepoint_backoff_.NoteFailure("the safepoint", status);
    }
    // With an interval shorter than a safepoint takes, nothing else would get its turn.
    if (DemotionWanted()) RETURN_IF_ERROR(Demote());
  } else if (DemotionWanted()) {
    RETURN_IF_ERROR(Demote());
    return true;
  }
  if (!std::exchange(awake_, false)) return false;
  ASSIGN_OR_RETURN(awake_, ReclaimOnce(kDeadShare));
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
  RETURN_IF_ERROR(parts_.demoter.DemoteBatch());
  awake_ = true;
  return {};
}

Result<bool> SlowMaintenance::ReclaimOnce(double dead_share) {
  std::vector<TableRef> tables = parts_.catalog.Snapshot()->slow();
  const std::vector<Occupancy> occupancy = OccupancyOf(tables);
  // Tables that are all dead go first: they cost no writing, and make room for the rest.
  std::vector<size_t> chosen;
  for (size_t i = 0; i < tables.size() && chosen.size() < 64; ++i) {
    if (occupancy[i].needed_records == 0) chosen.push_back(i);
  }
  if (chosen.empty()) {
    // Another program may have taken the room that was kept for a whole table.
    const uint64_t room_bytes = parts_.ledger.outlook().use().slow_free_bytes / 4 * 3;
    chosen = ChooseRewrite(occupancy, {std::min(parts_.ledger.plan().slow_table_bytes, room_bytes),
                                       dead_share, kSmallSlowTablesWorthMerging});
  }
  tables = Select(tables, chosen);
  if (!tables.empty()) RETURN_IF_ERROR(parts_.merger.Rewrite(tables));
  tables.clear();
  for (const size_t i : chosen) {
    parts_.counters.reclaimed_slow_bytes.Add(
        Excess(occupancy[i].record_bytes, occupancy[i].needed_bytes));
  }
  RETURN_IF_ERROR(PurgeTables());
  return !chosen.empty();
}

Status SlowMaintenance::Reclaim(double dead_share) {
  // The bound matters only if deletes keep arriving.
  for (size_t rounds = parts_.catalog.Snapshot()->slow().size() * 2; rounds > 0; --rounds) {
    if (parts_.ledger.demotion_requested() && !parts_.ledger.slow_failing())
      RETURN_IF_ERROR(Demote());
    ASSIGN_OR_RETURN(const bool reclaimed, ReclaimOnce(dead_share));
    if (!reclaimed) break;
  }
  return {};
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
