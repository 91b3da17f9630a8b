#include "tiering/engine/maintenance.h"

#include "base/log.h"
#include "base/text.h"

namespace hotrapfs::tiering {

Maintenance::Maintenance(const Parts& parts, const std::optional<Manifest>& last_safepoint)
    : storage_(parts.storage),
      reaper_(parts.reaper),
      adopter_(*storage_.database, *storage_.catalog, storage_.fast),
      budget_(*storage_.database, storage_.options.ssd_write_budget_bytes, storage_.clock()),
      compaction_({.catalog = *storage_.catalog,
                   .ledger = storage_.ledger,
                   .ralt = *storage_.ralt,
                   .pins = storage_.pins,
                   .promotions = storage_.promotions,
                   .budget = budget_,
                   .merger = parts.merger,
                   .counters = storage_.counters,
                   .techniques = storage_.techniques(),
                   .worker = storage_.fast_worker}),
      promoter_({.catalog = *storage_.catalog,
                 .ledger = storage_.ledger,
                 .ralt = *storage_.ralt,
                 .promotions = storage_.promotions,
                 .compaction = compaction_,
                 .budget = budget_,
                 .merger = parts.merger,
                 .counters = storage_.counters,
                 .techniques = storage_.techniques()}),
      sorter_(*storage_.database, storage_.options.find_sort_keys),
      demoter_({.catalog = *storage_.catalog,
                .ledger = storage_.ledger,
                .slow = storage_.slow,
                .adopter = adopter_,
                .reaper = reaper_,
                .sorter = sorter_,
                .merger = parts.merger,
                .counters = storage_.counters,
                .closing = storage_.closing,
                .clock = storage_.clock()}),
      slow_compaction_({.catalog = *storage_.catalog,
                        .ledger = storage_.ledger,
                        .sorter = sorter_,
                        .merger = parts.merger,
                        .counters = storage_.counters}),
      safepoints_({.label = storage_.label,
                   .database = *storage_.database,
                   .catalog = *storage_.catalog,
                   .fast = storage_.fast,
                   .slow = storage_.slow,
                   .demoter = demoter_,
                   .reaper = reaper_,
                   .changes = parts.changes,
                   .snapshots = parts.snapshots,
                   .browser = parts.browser,
                   .summary_key = storage_.options.snapshot_summary_key,
                   .damage = storage_.damage,
                   .closing = storage_.closing},
                  last_safepoint),
      tombstones_(*storage_.database, storage_.clock()),
      fast_({.database = *storage_.database,
             .catalog = *storage_.catalog,
             .ledger = storage_.ledger,
             .ballast = storage_.ballast,
             .ralt = *storage_.ralt,
             .adopter = adopter_,
             .reaper = reaper_,
             .compaction = compaction_,
             .promoter = promoter_,
             .budget = budget_,
             .merger = parts.merger,
             .worker = storage_.fast_worker,
             .clock = storage_.clock()}),
      slow_({.database = *storage_.database,
             .catalog = *storage_.catalog,
             .ledger = storage_.ledger,
             .reaper = reaper_,
             .demoter = demoter_,
             .safepoints = safepoints_,
             .changes = parts.changes,
             .compaction = slow_compaction_,
             .worker = storage_.slow_worker,
             .clock = storage_.clock()}),
      fetcher_({.database = *storage_.database,
                .catalog = *storage_.catalog,
                .ledger = storage_.ledger,
                .ralt = *storage_.ralt,
                .pins = storage_.pins,
                .slow_load = parts.slow_load,
                .budget = budget_,
                .merger = parts.merger,
                .counters = storage_.counters,
                .techniques = storage_.techniques(),
                .worker = storage_.fetch_worker,
                .fast_worker = storage_.fast_worker,
                .clock = storage_.clock()}) {}

Result<std::unique_ptr<Maintenance>> Maintenance::Start(
    const Parts& parts, const std::optional<Manifest>& last_safepoint) {
  Storage& storage = parts.storage;
  // Until the log's objects are in tables, nothing knows that their ids are taken.
  RETURN_IF_ERROR(Adopter(*storage.database, *storage.catalog, storage.fast).AdoptFlushed());
  std::unique_ptr<Maintenance> maintenance(new Maintenance(parts, last_safepoint));
  RETURN_IF_ERROR(maintenance->ShrinkToFit());
  storage.ledger.Enforce();
  return maintenance;
}

Status Maintenance::Stop() {
  storage_.closing = true;
  const Status durable = storage_.database->Sync();
  storage_.database->CancelCompactions();
  storage_.ledger.Shutdown();
  storage_.fetch_worker.Stop();
  storage_.slow_worker.Stop();
  RETURN_IF_ERROR(durable);
  // The rest only makes the next mount quicker, so its failure loses nothing.
  Status tidy = fast_.FinishPromotions();
  storage_.fast_worker.Stop();
  tidy.Update(adopter_.FlushAndAdopt());
  tidy.Update(reaper_.Reap());
  tidy.Update(storage_.catalog->Purge(Tier::kFast).status());
  tidy.Update(storage_.database->Flush(Family::kRows));
  tidy.Update(storage_.database->Flush(Family::kCatalog));
  if (!tidy.ok()) log::Warning("the next mount will replay the log: {}", tidy.message());
  return {};
}

Status Maintenance::Settle() {
  if (reaper_.deleted().CountCommon(storage_.catalog->ids().unsettled()) > 0) {
    RETURN_IF_ERROR(adopter_.FlushAndAdopt());
  }
  RETURN_IF_ERROR(storage_.database->AwaitCompactions());
  RETURN_IF_ERROR(fetcher_.FetchPinned());
  storage_.ralt->Drain();
  RETURN_IF_ERROR(fast_.RunPendingWork());
  RETURN_IF_ERROR(slow_.RunPendingWork());
  return fast_.RunPendingWork();
}

// For a mount that lowers fast_size.
Status Maintenance::ShrinkToFit() {
  const auto used_bytes = [&] { return storage_.ledger.outlook().use().used_bytes(); };
  const uint64_t bound = storage_.plan().size_bytes - storage_.plan().unmetered_bytes;
  if (used_bytes() <= bound) return {};
  log::Info("moving {} to the slow disk, to fit fast_size", FormatBytes(used_bytes() - bound));
  storage_.ballast.Drop();
  for (uint64_t before = UINT64_MAX; used_bytes() > bound;) {
    if (used_bytes() >= std::exchange(before, used_bytes())) {
      return Error(ENOSPC, "the fast directory holds {} that cannot move to the slow disk",
                   FormatBytes(used_bytes()));
    }
    RETURN_IF_ERROR(Settle().In("cannot shrink the fast tier"));
  }
  return {};
}

bool Maintenance::FreeSpace(uint64_t slow_bytes) {
  const auto work = [this, slow_bytes] {
    FreeSpaceOnThisThread(slow_bytes);
    return Status();
  };
  return helper_.Run(work).ok();
}

void Maintenance::FreeSpaceOnThisThread(uint64_t slow_bytes) {
  // Whatever goes wrong here shows in the attempt that follows.
  const SpaceOutlook outlook = storage_.ledger.outlook();
  if (outlook.metadata_full() || outlook.row_room() < 0)
    std::ignore = tombstones_.CompactForSpace();
  if (outlook.use().fast_disk_bytes < storage_.plan().size_bytes) storage_.ballast.Drop();
  if (!outlook.metadata_full()) std::ignore = slow_.FreeSpace(slow_bytes);
}

}  // namespace hotrapfs::tiering
