#include "tiering/engine/engine_snapshots.h"

#include "tiering/open/set_aside.h"
#include "tiering/snapshot/snapshot_space.h"

namespace hotrapfs::tiering {

Result<SnapshotInfo> EngineSnapshots::Create(std::string_view name, AroundCut around_cut) {
  RETURN_IF_ERROR(Writable());
  return parts_.maintenance->slow().TakeSnapshot(name, around_cut);
}

Status EngineSnapshots::Delete(std::string_view name) {
  RETURN_IF_ERROR(Writable());
  return parts_.maintenance->slow().DeleteSnapshot(name);
}

std::shared_ptr<const SnapshotList> EngineSnapshots::List() const {
  const auto snapshots = parts_.keeper.set();
  return {snapshots, &snapshots->list()};
}

std::vector<SnapshotInfo> EngineSnapshots::Measure() const {
  return MeasureSnapshots(*parts_.storage.catalog->Tables(), *parts_.keeper.set(), LastSafepoint());
}

Result<std::shared_ptr<SnapshotRows>> EngineSnapshots::Rows(uint32_t slot) {
  return parts_.browser.Rows(slot);
}

Result<std::string> EngineSnapshots::Freeze() {
  RETURN_IF_ERROR(Writable());
  SlowMaintenance& slow = parts_.maintenance->slow();
  RETURN_IF_ERROR(slow.TakeSafepoint());
  SetAside image(parts_.storage.slow);
  RETURN_IF_ERROR(slow.Mend([&] { return image.LinkImage(); }));
  return image.path();
}

void EngineSnapshots::Report(Stats& stats) const {
  const auto snapshots = parts_.keeper.set();
  if (snapshots->snapshots().empty()) return;
  stats.snapshots = {
      .count = snapshots->snapshots().size(),
      .data_bytes = EstimateSnapshotDataBytes(*parts_.storage.catalog->Tables(), *snapshots),
      .metadata_bytes = RowBytesOf(*snapshots, LastSafepoint()).own,
      .newest = snapshots->snapshots().back()->info.time};
  stats.slow.used_bytes += stats.snapshots.metadata_bytes;
}

Status EngineSnapshots::Writable() const {
  return parts_.maintenance ? Status() : Error(EROFS, "the store is read-only");
}

std::optional<Manifest> EngineSnapshots::LastSafepoint() const {
  return parts_.maintenance ? parts_.maintenance->safepoints().last() : parts_.safepoint_at_mount;
}

}  // namespace hotrapfs::tiering
