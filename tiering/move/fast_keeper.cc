#include "tiering/move/fast_keeper.h"

#include "tiering/move/rewrite.h"

namespace hotrapfs::tiering {
namespace {

// A few hot objects wait this many rounds for company, as tiny tables would soon be rewritten.
constexpr int kMaxPromotionsPutOff = 1;
// Deleted objects that are still in the log force a flush after this many rounds.
constexpr int kMaxReapsPutOff = 5;

Worker::Delay Sooner(Worker::Delay a, Worker::Delay b) {
  return a && b ? std::min(a, b) : a ? a : b;
}

}  // namespace

FastKeeper::FastKeeper(Tree& tree, Adopter& adopter, Reaper& reaper)
    : tree_(tree), adopter_(adopter), reaper_(reaper), compaction_(tree) {
  tree_.fast_worker.Start("fast-keeper", [this] { return Step(); });
}

Status FastKeeper::Hurry() {
  const std::lock_guard lock(mutex_);
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, Round(/*hurry=*/true));
  }
  return {};
}

Status FastKeeper::FinishPromotions() {
  const std::lock_guard lock(mutex_);
  return PromoteByFlush(/*hurry=*/true);
}

Status FastKeeper::Evict(const IdSet& ids) {
  {
    const std::lock_guard lock(mutex_);
    tree_.ralt->Drain();
    tree_.ralt->Forget(ids);
    tree_.promotions.Erase(ids);
    tree_.hints.Erase(ids);
    RETURN_IF_ERROR(tree_.catalog->Apply(
        [&](Catalog::Edit& edit) { edit.Discard(ids.Within(0, edit.state().watermark)); }));
  }
  RETURN_IF_ERROR(Hurry());
  return tree_.database->Sync();
}

Worker::Delay FastKeeper::Step() {
  const std::lock_guard lock(mutex_);
  if (backoff_.waiting()) {
    std::ignore = compaction_.MakeRoom();  // the next round reports what is wrong
    return backoff_.remaining();
  }
  const Result<bool> more = Round(/*hurry=*/false);
  if (!more.ok()) return backoff_.NoteFailure("keeping the fast tier", more.status());
  backoff_.NoteSuccess();
  if (*more) return Worker::kAtOnce;
  if (tables_awaiting_readers_) return std::chrono::milliseconds(200);
  return Sooner(reaper_.UntilDue(), Sooner(tree_.promotions.UntilDue(), tree_.hints.UntilDue()));
}

Result<bool> FastKeeper::Round(bool hurry) {
  // Writers wait for room, so it is made even if another duty keeps failing.
  Status status = adopter_.AdoptFlushed();
  status.Update(Reap(hurry));
  status.Update(compaction_.MakeRoom());
  RETURN_IF_ERROR(status);
  if (hurry || tree_.promotions.UntilDue() == Worker::kAtOnce)
    RETURN_IF_ERROR(PromoteByFlush(hurry));
  if (hurry || tree_.hints.UntilDue() == Worker::kAtOnce) RETURN_IF_ERROR(FillHintedCache());
  ASSIGN_OR_RETURN(const bool rewrote, RewriteOnce());
  ASSIGN_OR_RETURN(const uint64_t leaving_bytes, tree_.catalog->Purge(Tier::kFast));
  tables_awaiting_readers_ = leaving_bytes > 0;

  compaction_.Survey();
  const SpaceOutlook outlook = tree_.ledger.outlook();
  tree_.ralt->SetTierSizes(outlook.hot_capacity(),
                           tree_.catalog->Snapshot()->slow_totals().live_bytes);
  tree_.ballast.Restore(outlook);
  return rewrote;
}

Status FastKeeper::Reap(bool hurry) {
  if (!hurry && reaper_.UntilDue() != Worker::kAtOnce) return {};
  const bool in_log = reaper_.doomed().CountCommon(tree_.catalog->ids().unsettled()) > 0;
  reaps_put_off_ = in_log ? reaps_put_off_ + 1 : 0;
  if (in_log && (hurry || reaps_put_off_ > kMaxReapsPutOff)) {
    // The keeper must stay free to make room for the flush, and adopts its table when it is there.
    reaps_put_off_ = 0;
    RETURN_IF_ERROR(tree_.database->StartFlush(Family::kObjects));
  }
  return reaper_.Reap();
}

Status FastKeeper::PromoteByFlush(bool hurry) {
  ObjectMap objects = tree_.promotions.Freeze();
  if (!objects.empty() && tree_.techniques().hotness_check) {
    tree_.ralt->Drain();
    std::erase_if(objects, [&](const auto& object) { return !tree_.ralt->IsHot(object.first); });
  }
  const uint64_t worth_a_table =
      std::min(tree_.plan().scattered_bytes, tree_.promotions.capacity_bytes()) / 2;
  if (!hurry && !objects.empty() && TotalBytes(objects) < worth_a_table &&
      promotions_put_off_++ < kMaxPromotionsPutOff) {
    tree_.promotions.Thaw(objects);
    return {};
  }
  promotions_put_off_ = 0;
  Status status = AddCopies(TableKind::kScattered, objects, tree_.counters.promoted_by_flush_bytes);
  // A demotion is about to make room for the rest, unless there is nothing to demote.
  const bool worth_waiting =
      status.ok() && tree_.ledger.demotion_requested() && !tree_.ledger.slow_failing();
  tree_.promotions.Thaw(worth_waiting ? objects : ObjectMap());
  return status;
}

Status FastKeeper::FillHintedCache() {
  ObjectMap objects = tree_.hints.Freeze();
  Status status = AddCopies(TableKind::kHinted, objects, tree_.counters.hinted_bytes);
  tree_.hints.Thaw({});
  status.Update(compaction_.TrimHintedCache());
  return status;
}

Status FastKeeper::AddCopies(TableKind kind, ObjectMap& objects, Counter& bytes) {
  std::erase_if(objects, [&](const auto& object) {
    return !tree_.catalog->Find(ObjectId{object.first}).slow;
  });
  while (!objects.empty()) {
    ObjectMap part;
    uint64_t part_bytes = 0;
    while (!objects.empty() && part_bytes < tree_.plan().scattered_bytes) {
      part_bytes += part.insert(objects.extract(objects.begin())).position->second->size();
    }
    const uint64_t needed = TableBytesAtMost(part.size(), part_bytes);
    RETURN_IF_ERROR(compaction_.MakeRoom(needed));
    // A copy may not take the headroom, which it would not give back.
    const bool fits = tree_.ledger.outlook().table_room() >= static_cast<int64_t>(needed / 2);
    const std::optional<Reservation> room = fits ? tree_.ledger.TryTable(needed) : std::nullopt;
    if (!room) {
      objects.merge(part);
      break;
    }
    RETURN_IF_ERROR(AddFastCopies(tree_, kind, part, bytes));
  }
  return {};
}

Result<bool> FastKeeper::RewriteOnce() {
  const SpacePlan& plan = tree_.plan();
  std::vector<TableRef> tables = tree_.catalog->Snapshot()->runs();
  tables = Select(tables, ChooseRewrite(OccupancyOf(tables), {plan.bulk_bytes, 0.5, 16}));
  if (tables.empty()) {
    tables = tree_.catalog->Snapshot()->scattered();
    std::erase_if(tables,
                  [](const TableRef& table) { return table->shape().kind == TableKind::kHinted; });
    tables = Select(tables, ChooseMerge(OccupancyOf(tables), {plan.scattered_bytes, 0.5, 24}));
  }
  if (tables.empty()) return false;
  uint64_t needed = 0;
  for (const TableRef& table : tables) {
    needed += TableBytesAtMost(table->use.live.size(), table->use.live_bytes);
  }
  const std::optional<Reservation> room = tree_.ledger.TryTable(needed);
  if (!room) return false;
  RETURN_IF_ERROR(Rewrite(tree_, tables));
  return true;
}

}  // namespace hotrapfs::tiering
