#include "tiering/background/fast_maintenance.h"

#include "tiering/move/occupancy.h"

namespace hotrapfs::tiering {
namespace {

// Deleted objects that are still in the log force a flush after this many rounds.
constexpr int kMaxReapsPutOff = 5;

// A fast table is rewritten when half of it is dead, and small ones are merged when there are so
// many. Scattered tables may be more, as promotion makes a small one every second.
constexpr double kFastDeadShare = 0.5;
constexpr size_t kSmallRunsWorthMerging = 16;
constexpr size_t kSmallScatteredTablesWorthMerging = 24;

}  // namespace

FastMaintenance::FastMaintenance(const Parts& parts) : parts_(parts) {
  parts_.worker.Start("fast-tier", [this] { return Step(); });
}

Status FastMaintenance::RunPendingWork() {
  const MutexLock lock(mutex_);
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, Round(/*force=*/true));
  }
  return {};
}

Status FastMaintenance::FinishPromotions() {
  const MutexLock lock(mutex_);
  return parts_.promoter.Flush(/*force=*/true);
}

Status FastMaintenance::Evict(const IdSet& ids) {
  {
    const MutexLock lock(mutex_);
    parts_.ralt.Drain();
    parts_.ralt.Forget(ids);
    parts_.promoter.Forget(ids);
    RETURN_IF_ERROR(parts_.catalog.Apply(
        [&](Catalog::Edit& edit) { edit.Discard(edit.tables().SlowAmong(ids)); }));
  }
  RETURN_IF_ERROR(RunPendingWork());
  return parts_.database.Sync();
}

Worker::Delay FastMaintenance::Step() {
  const MutexLock lock(mutex_);
  if (backoff_.waiting()) {
    std::ignore = parts_.compaction.MakeRoom();  // the next round reports what is wrong
    return backoff_.remaining();
  }
  const Result<bool> more = Round(/*force=*/false);
  if (!more.ok()) return backoff_.NoteFailure("keeping the fast tier", more.status());
  backoff_.NoteSuccess();
  if (*more) return Worker::kAtOnce;
  if (tables_awaiting_readers_) return std::chrono::milliseconds(200);
  return Worker::Sooner(Worker::Sooner(parts_.reaper.UntilDue(), parts_.promoter.UntilDue()),
                        ages_.Update());
}

Result<bool> FastMaintenance::Round(bool force) {
  parts_.reaper.CoolDeleted();
  // Writers wait for room, so it is made even if another duty keeps failing.
  Status status = parts_.adopter.AdoptFlushed();
  status.Update(Reap(force));
  status.Update(parts_.compaction.MakeRoom());
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(parts_.promoter.Flush(force));
  ASSIGN_OR_RETURN(const bool rewrote, RewriteOnce());
  ASSIGN_OR_RETURN(const uint64_t leaving_bytes, parts_.catalog.Purge(Tier::kFast));
  tables_awaiting_readers_ = leaving_bytes > 0;

  ages_.Update();
  parts_.compaction.ReportSpace(ages_.old_below());
  parts_.ballast.Restore(parts_.ledger.outlook());
  return rewrote;
}

Status FastMaintenance::Reap(bool force) {
  if (!force && parts_.reaper.UntilDue() != Worker::kAtOnce) return {};
  const bool in_log = parts_.reaper.deleted().CountCommon(parts_.catalog.ids().unsettled()) > 0;
  reaps_put_off_ = in_log ? reaps_put_off_ + 1 : 0;
  if (in_log && (force || reaps_put_off_ > kMaxReapsPutOff)) {
    // The fast-tier thread must stay free to make room for the flush, and adopts its table when it
    // is there.
    reaps_put_off_ = 0;
    RETURN_IF_ERROR(parts_.database.StartFlush(Family::kObjects));
  }
  return parts_.reaper.Reap();
}

Result<bool> FastMaintenance::RewriteOnce() {
  const SpacePlan& plan = parts_.ledger.plan();
  std::vector<TableRef> tables = parts_.catalog.Tables()->runs();
  tables = Select(tables, ChooseRewrite(OccupancyOf(tables),
                                        {plan.bulk_bytes, kFastDeadShare, kSmallRunsWorthMerging}));
  const bool copies = tables.empty();
  for (const TableKind kind : {TableKind::kScattered, TableKind::kHinted}) {
    if (!tables.empty()) break;
    tables = parts_.catalog.Tables()->scattered();
    std::erase_if(tables, [&](const TableRef& table) { return table->shape().kind != kind; });
    tables = Select(tables, ChooseMerge(OccupancyOf(tables), {plan.scattered_bytes, kFastDeadShare,
                                                              kSmallScatteredTablesWorthMerging}));
  }
  if (tables.empty()) return false;
  uint64_t needed = 0;
  for (const TableRef& table : tables) {
    needed += TableBytesAtMost(table->use.live.size(), table->use.live_bytes);
  }
  const std::optional<Reservation> room = parts_.ledger.TryTable(needed);
  if (!room) return false;
  if (copies && !parts_.budget.TryClaim(needed, SsdBudget::Purpose::kHot)) return false;
  const Status rewritten = parts_.merger.Rewrite(tables);
  if (copies) parts_.budget.Settle(needed, needed);
  RETURN_IF_ERROR(rewritten);
  return true;
}

}  // namespace hotrapfs::tiering
