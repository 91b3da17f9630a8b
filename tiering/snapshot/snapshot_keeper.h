#pragma once

#include <memory>
#include <string_view>

#include "base/mutex.h"
#include "tiering/catalog/catalog.h"
#include "tiering/snapshot/snapshot_set.h"

namespace hotrapfs::tiering {

// Knows which snapshots exist, and writes and removes their manifests. The slow directory alone
// says so: the catalog only holds their objects, and a mount reads the manifests before it takes a
// safepoint, which is the only thing that lets held objects go.
//
// A snapshot is in set() from before its manifest is written until after that is gone, so what a
// failure or a crash leaves on the disk is whole. Anyone may call set(). The other calls are for
// the slow-tier thread.
class SnapshotKeeper {
 public:
  struct Parts {
    const Label& label;
    const Options& options;
    Catalog& catalog;
    SpaceLedger& ledger;
    const Disk& slow;
  };

  explicit SnapshotKeeper(const Parts& parts) : parts_(parts) {}
  // Call it before anything is reaped.
  Status Load();

  std::shared_ptr<const SnapshotSet> set() const;

  // Whether a snapshot of this name can be made now. The name may be empty.
  Status CheckMayAdd(std::string_view name) const;
  // Keeps the safepoint that has just been written. It chooses the slot, and a name if there is
  // none.
  Result<SnapshotInfo> Add(SnapshotManifest manifest);
  // Tries again to remove those that Add failed to write, and then failed to remove.
  void RemoveAbandoned();
  // Leaves the snapshot's tables and objects for the caller to free.
  Status Remove(std::string_view name);

  // Whether the schedule wants the safepoint of this moment.
  bool ScheduleWants(WallTime moment) const;
  // Removes the snapshots that the schedule made and no longer wants. Returns whether there were
  // any.
  Result<bool> Expire();

  // Tells the ledger how much of this safepoint the next one will not free.
  void NoteSafepoint(const std::optional<Manifest>& safepoint);

 private:
  // Stands for a manifest that cannot be read, and needs all that this may have needed.
  Result<SnapshotManifest> StandIn(std::string_view file_name, uint32_t slot) const;
  Status ProtectObjects(const SnapshotSet& snapshots);
  void Publish(SnapshotSet next);

  const Parts parts_;
  std::vector<SnapshotRef> abandoned_;
  mutable Mutex mutex_;
  std::shared_ptr<const SnapshotSet> set_ GUARDED_BY(mutex_) = std::make_shared<SnapshotSet>();
};

}  // namespace hotrapfs::tiering
