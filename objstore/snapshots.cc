#include "objstore/snapshots.h"

#include <future>

#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

// A seal may have to wait for the slow-tier thread to make room, and that waits for the cut. So the
// cut gives up after a while, and is tried again.
constexpr std::chrono::seconds kLongestSeal(5);
constexpr int kCutAttempts = 4;

// So that the snapshot has little to seal while writes wait, and holds no deleted file.
Status CatchUp(Volume& volume) {
  if (volume.engine.read_only()) return Status(EROFS);
  RETURN_IF_ERROR(volume.orphans.FreeQueued().status());
  return volume.sealer.SealAll();
}

// Names and attributes are committed as they change, but written data lags. With that sealed and no
// more let in, the rows are the store of one moment. EAGAIN if the seal takes too long.
Result<SnapshotInfo> TryToCreate(Volume& volume, std::string_view name) {
  RETURN_IF_ERROR(CatchUp(volume));
  std::future<Status> sealed;  // waits for its thread as it goes, when the engine is free again
  return volume.engine.snapshots().Create(name, [&](absl::FunctionRef<Status()> cut) -> Status {
    const WriteGate::Closure no_writes(volume.write_gate);
    sealed = std::async(std::launch::async, [&] { return volume.sealer.SealAll(); });
    if (sealed.wait_for(kLongestSeal) != std::future_status::ready) {
      return Status(EAGAIN, "the fast disk is too busy to store what was just written; try again");
    }
    RETURN_IF_ERROR(sealed.get());
    return cut();
  });
}

}  // namespace

Result<SnapshotInfo> Snapshots::Create(std::string_view name) {
  for (int attempt = 1;; ++attempt) {
    Result<SnapshotInfo> made = TryToCreate(volume_, name);
    if (made.code() != EAGAIN || attempt == kCutAttempts) return made;
  }
}

Status Snapshots::Delete(std::string_view name) {
  // Only more space depends on it, and a full or damaged store must still let a snapshot go.
  if (!volume_.engine.read_only()) static_cast<void>(volume_.orphans.FreeQueued());
  return volume_.engine.snapshots().Delete(name);
}

std::vector<SnapshotInfo> Snapshots::List() { return volume_.engine.snapshots().Measure(); }

Result<std::string> Snapshots::Freeze() {
  RETURN_IF_ERROR(CatchUp(volume_));
  return volume_.engine.snapshots().Freeze();
}

const std::string& Snapshots::directory() const { return volume_.snapshots.name(); }

Result<bool> Snapshots::DirectoryIsHidden() {
  ASSIGN_OR_RETURN(const auto entry, volume_.rows.FindEntry(kRootInode, directory()));
  return entry.has_value();
}

bool Snapshots::IsVolatileName(InodeId parent, std::string_view name) const {
  return parent == kSnapshotDirectory || (parent == kRootInode && name == directory());
}

}  // namespace hotrapfs::objstore
