#include "objstore/volume/volume.h"

#include <utility>

namespace hotrapfs::objstore {

Volume::Volume(std::unique_ptr<RowStore> opened) : owned_rows(std::move(opened)) {}

Result<Attributes> Volume::CurrentAttributes(InodeId id) {
  if (IsInSnapshot(id)) return snapshots.Get(id);
  const DirtySummary written = dirty.Summarize(id);
  const std::optional<Timestamp> accessed = access_times.Find(id);
  ASSIGN_OR_RETURN(Attributes attributes, rows.GetInode(id));
  written.ApplyTo(attributes);
  if (accessed) attributes.atime = *accessed;
  return attributes;
}

Result<Edit> Volume::BeginEdit(tiering::Intent intent) {
  return FreeingOrphansIfFull([&] { return Edit::Begin(rows, intent); });
}

Result<WriteBudget::Charge> Volume::Admit(uint64_t bytes, Room source) {
  const auto admit = [&] { return budget.Admit(bytes, source, [&] { sealer.Wake(); }); };
  return RetryIfFull([&] { return FreeingOrphansIfFull(admit); },
                     [this] { return trimmer.MakeRoom(); });
}

Result<tiering::Reservation> Volume::Reserve(uint64_t bytes) {
  const auto reserve = [&] { return engine.Reserve(bytes); };
  return RetryIfFull([&] { return FreeingOrphansIfFull(reserve); },
                     [this] { return trimmer.MakeRoom(); });
}

void Volume::NoteOrphan(InodeId id) {
  if (!lookups.SetOrphan(id, true)) orphans.Enqueue(id);
}

void Volume::Forget(InodeId id, uint64_t count) {
  if (IsInSnapshot(id)) return;  // lookups of those are not counted
  rows.shortcuts().Drop(id);
  if (lookups.Release(id, count)) orphans.Enqueue(id);
}

}  // namespace hotrapfs::objstore
