#include "tiering/keepers.h"

#include "base/log.h"
#include "base/text.h"

namespace hotrapfs::tiering {

Keepers::Keepers(Tree& tree, Reaper& reaper, ChangeClock& clock, SlowLoad& slow_load,
                 std::optional<Manifest> last_safepoint)
    : tree_(tree),
      reaper_(reaper),
      adopter_(tree),
      sweeper_(*tree.database),
      fast_(tree, adopter_, reaper),
      slow_(tree, adopter_, reaper, clock, std::move(last_safepoint)),
      fetcher_(tree, slow_load),
      committer_(tree, reaper, clock, sweeper_) {}

Result<std::unique_ptr<Keepers>> Keepers::Start(Tree& tree, Reaper& reaper, ChangeClock& clock,
                                                SlowLoad& slow_load,
                                                std::optional<Manifest> last_safepoint) {
  // Until the log's objects are in tables, nothing knows that their ids are taken.
  RETURN_IF_ERROR(Adopter(tree).AdoptFlushed());
  tree.ralt = ralt::Ralt::Open({tree.fast.Path(kRaltDirectory), tree.fast.env(),
                                tree.plan().size_bytes, tree.options.clock});
  std::unique_ptr<Keepers> keepers(
      new Keepers(tree, reaper, clock, slow_load, std::move(last_safepoint)));
  RETURN_IF_ERROR(keepers->ShrinkToFit());
  tree.ledger.Enforce();
  return keepers;
}

Status Keepers::Stop() {
  tree_.closing = true;
  const Status durable = tree_.database->Sync();
  tree_.database->CancelCompactions();
  tree_.ledger.Shutdown();
  tree_.fetch_worker.Stop();
  tree_.slow_worker.Stop();
  RETURN_IF_ERROR(durable);
  // The rest only makes the next mount quicker, so its failure loses nothing.
  Status tidy = fast_.FinishPromotions();
  tree_.fast_worker.Stop();
  tidy.Update(adopter_.FlushAndAdopt());
  tidy.Update(reaper_.Reap());
  tidy.Update(tree_.catalog->Purge(Tier::kFast).status());
  tidy.Update(tree_.database->Flush(Family::kRows));
  tidy.Update(tree_.database->Flush(Family::kCatalog));
  if (!tidy.ok()) log::Warning("the next mount will replay the log: {}", tidy.message());
  return {};
}

Status Keepers::Settle() {
  if (reaper_.doomed().CountCommon(tree_.catalog->ids().unsettled()) > 0) {
    RETURN_IF_ERROR(adopter_.FlushAndAdopt());
  }
  RETURN_IF_ERROR(tree_.database->AwaitCompactions());
  RETURN_IF_ERROR(fetcher_.FetchPinned());
  tree_.ralt->Drain();
  RETURN_IF_ERROR(fast_.Hurry());
  RETURN_IF_ERROR(slow_.Hurry());
  return fast_.Hurry();
}

// For a mount that lowers fast_size.
Status Keepers::ShrinkToFit() {
  const auto used_bytes = [&] { return tree_.ledger.outlook().use().used_bytes(); };
  const uint64_t bound = tree_.plan().size_bytes - tree_.plan().slack_bytes;
  if (used_bytes() <= bound) return {};
  log::Info("moving {} to the slow disk, to fit fast_size", FormatBytes(used_bytes() - bound));
  tree_.ballast.Drop();
  for (uint64_t before = UINT64_MAX; used_bytes() > bound;) {
    if (used_bytes() >= std::exchange(before, used_bytes())) {
      return Error(ENOSPC, "the fast directory holds {} that cannot move to the slow disk",
                   FormatBytes(used_bytes()));
    }
    RETURN_IF_ERROR(Settle().In("cannot shrink the fast tier"));
  }
  return {};
}

void Keepers::Relieve() {
  // Whatever goes wrong here shows in the attempt that follows.
  const SpaceOutlook outlook = tree_.ledger.outlook();
  if (outlook.metadata_full() || outlook.row_room() < 0) std::ignore = sweeper_.SweepForSpace();
  if (outlook.use().fast_disk_bytes < tree_.plan().size_bytes) tree_.ballast.Drop();
  if (!outlook.metadata_full()) std::ignore = slow_.Relieve();
}

}  // namespace hotrapfs::tiering
