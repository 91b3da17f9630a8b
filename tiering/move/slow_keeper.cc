#include "tiering/move/slow_keeper.h"

#include "base/blocking.h"
#include "tiering/move/rewrite.h"

namespace hotrapfs::tiering {
namespace {

// A slow table is rewritten once this much of it is dead, which bounds the waste at a quarter of
// the live bytes. A full disk is worth more work.
constexpr double kDeadShare = 0.2;
constexpr double kDeadShareWhenFull = 0.05;
constexpr size_t kSmallSlowTablesWorthMerging = 16;

}  // namespace

SlowKeeper::SlowKeeper(Tree& tree, Adopter& adopter, Reaper& reaper, ChangeClock& clock,
                       std::optional<Manifest> last_safepoint)
    : tree_(tree),
      reaper_(reaper),
      clock_(clock),
      demoter_(tree, adopter, reaper),
      safepoints_(tree, demoter_, reaper, clock, std::move(last_safepoint)) {
  demoter_.LookAtDisk();
  tree_.slow_worker.Start("slow-keeper", [this] { return Step(); });
}

Status SlowKeeper::TakeSafepoint(bool copy_everything) {
  return Exclusively([&]() -> Status {
    if (copy_everything) safepoints_.DistrustCopies();
    RETURN_IF_ERROR(safepoints_.Take().In("cannot take a safepoint"));
    safepoint_backoff_.NoteSuccess();
    return Reclaim(kDeadShare);
  });
}

Status SlowKeeper::DemoteBelow(uint64_t limit) {
  return Exclusively([&] { return demoter_.DemoteBelow(limit); });
}

Status SlowKeeper::Mend(absl::FunctionRef<Status()> replace_tables) {
  return Exclusively([&]() -> Status {
    RETURN_IF_ERROR(replace_tables());
    return PurgeTables();
  });
}

Status SlowKeeper::Relieve() {
  return Exclusively([&]() -> Status {
    demoter_.LookAtDisk();
    if (tree_.ledger.slow_failing()) {
      const auto now = Worker::Clock::now();
      if (now - last_attempt_ < std::chrono::milliseconds(250)) return {};
      last_attempt_ = now;
      RETURN_IF_ERROR(demoter_.DemoteBatch());
      backoff_.NoteSuccess();
    }
    RETURN_IF_ERROR(reaper_.Reap());
    // Enough room for a large write means that the slow disk was not the trouble.
    if (tree_.ledger.outlook().slow_room() >= static_cast<int64_t>(4 * kMiB)) return {};
    if (tree_.catalog->Snapshot()->slow_totals().held_bytes >= kMiB) {
      RETURN_IF_ERROR(safepoints_.Take());
    }
    return Reclaim(kDeadShareWhenFull);
  });
}

Status SlowKeeper::Hurry() {
  return Exclusively([&]() -> Status {
    for (bool worked = true; worked;) {
      ASSIGN_OR_RETURN(worked, WorkOnce());
    }
    return {};
  });
}

Status SlowKeeper::Exclusively(absl::FunctionRef<Status()> job) {
  AboutToBlock();
  ++callers_waiting_;
  const std::lock_guard lock(mutex_);
  --callers_waiting_;
  Status status = job();
  tree_.slow_worker.Wake();
  return status;
}

Worker::Delay SlowKeeper::Step() {
  if (callers_waiting_ > 0) return Worker::kUntilWoken;
  const std::lock_guard lock(mutex_);
  if (backoff_.waiting()) return backoff_.remaining();
  const Result<bool> worked = WorkOnce();
  if (!worked.ok()) return backoff_.NoteFailure("writing to the slow disk", worked.status());
  backoff_.NoteSuccess();
  return *worked ? Worker::kAtOnce : UntilSafepoint();
}

Result<bool> SlowKeeper::WorkOnce() {
  if (UntilSafepoint() == Worker::kAtOnce) {
    // A safepoint that keeps failing must not hold demotion up.
    if (const Status status = safepoints_.Take(); status.ok()) {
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

Worker::Delay SlowKeeper::UntilSafepoint() const {
  const std::optional<WallTime> oldest = clock_.oldest_uncovered();
  if (!oldest) return Worker::kUntilWoken;
  const Worker::Clock::duration interval = tree_.options.safepoint_interval;
  const Worker::Clock::duration age = std::chrono::system_clock::now() - *oldest;
  // A change from the future means that the clock was set back.
  const auto left = age < -std::chrono::seconds(1) ? *Worker::kAtOnce : interval - age;
  return std::max(left, safepoint_backoff_.remaining());
}

bool SlowKeeper::DemotionWanted() {
  const SpaceOutlook outlook = tree_.ledger.outlook();
  in_burst_ = tree_.ledger.demotion_requested() ||
              (in_burst_ ? outlook.ShouldContinueDemotion() : outlook.ShouldStartDemotion());
  return in_burst_;
}

Status SlowKeeper::Demote() {
  RETURN_IF_ERROR(demoter_.DemoteBatch());
  awake_ = true;
  return {};
}

Result<bool> SlowKeeper::ReclaimOnce(double dead_share) {
  std::vector<TableRef> tables = tree_.catalog->Snapshot()->slow();
  const std::vector<Occupancy> occupancy = OccupancyOf(tables);
  // Tables that are all dead go first: they cost no writing, and make room for the rest.
  std::vector<size_t> chosen;
  for (size_t i = 0; i < tables.size() && chosen.size() < 64; ++i) {
    if (occupancy[i].needed_records == 0) chosen.push_back(i);
  }
  if (chosen.empty()) {
    // Another program may have taken the room that was kept for a whole table.
    const uint64_t room_bytes = tree_.ledger.outlook().use().slow_free_bytes / 4 * 3;
    chosen = ChooseRewrite(occupancy, {std::min(tree_.plan().slow_table_bytes, room_bytes),
                                       dead_share, kSmallSlowTablesWorthMerging});
  }
  tables = Select(tables, chosen);
  if (!tables.empty()) RETURN_IF_ERROR(Rewrite(tree_, tables));
  tables.clear();
  for (const size_t i : chosen) {
    tree_.counters.reclaimed_slow_bytes.Add(
        Excess(occupancy[i].record_bytes, occupancy[i].needed_bytes));
  }
  RETURN_IF_ERROR(PurgeTables());
  return !chosen.empty();
}

Status SlowKeeper::Reclaim(double dead_share) {
  // The bound matters only if deletes keep arriving.
  for (size_t rounds = tree_.catalog->Snapshot()->slow().size() * 2; rounds > 0; --rounds) {
    if (tree_.ledger.demotion_requested() && !tree_.ledger.slow_failing())
      RETURN_IF_ERROR(Demote());
    ASSIGN_OR_RETURN(const bool reclaimed, ReclaimOnce(dead_share));
    if (!reclaimed) break;
  }
  return {};
}

Status SlowKeeper::PurgeTables() {
  // Each try waits a moment for readers. A table that they still hold goes with the next batch.
  uint64_t waiting_bytes = 1;
  for (int tries = 0; waiting_bytes > 0 && tries < 100; ++tries) {
    ASSIGN_OR_RETURN(waiting_bytes, tree_.catalog->Purge(Tier::kSlow));
  }
  demoter_.LookAtDisk();
  return {};
}

}  // namespace hotrapfs::tiering
