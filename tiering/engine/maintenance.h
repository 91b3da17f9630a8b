#pragma once

#include <memory>
#include <optional>

#include "base/helper_threads.h"
#include "tiering/background/fast_maintenance.h"
#include "tiering/background/slow_maintenance.h"
#include "tiering/database/tombstone_compactor.h"
#include "tiering/move/fetcher.h"
#include "tiering/open/storage.h"

namespace hotrapfs::tiering {

// The background jobs of a writable store: wires them together, and starts and stops their threads
// in order. A read-only store has none.
class Maintenance {
 public:
  struct Parts {
    Storage& storage;
    const TableMerger& merger;
    Reaper& reaper;             // loaded
    ChangeTracker& changes;     // loaded
    SnapshotKeeper& snapshots;  // loaded
    SnapshotBrowser& browser;
    SlowLoad& slow_load;
  };

  static Result<std::unique_ptr<Maintenance>> Start(const Parts& parts,
                                                    const std::optional<Manifest>& last_safepoint);

  // Makes everything durable, and leaves the log empty if it can.
  Status Stop();
  // See Engine::Settle.
  Status Settle();
  // For a writer that was refused: frees what can be freed on both disks. It may wait for the
  // slow one. False if the writer is killed meanwhile.
  // `slow_bytes` is what it needs on the slow disk, if that is more than one write.
  bool FreeSpace(uint64_t slow_bytes);

  Adopter& adopter() { return adopter_; }
  TombstoneCompactor& tombstones() { return tombstones_; }
  const SafepointWriter& safepoints() const { return safepoints_; }
  FastMaintenance& fast() { return fast_; }
  SlowMaintenance& slow() { return slow_; }
  Fetcher& fetcher() { return fetcher_; }
  const SsdBudget& budget() const { return budget_; }

 private:
  Maintenance(const Parts& parts, const std::optional<Manifest>& last_safepoint);

  Status ShrinkToFit();
  void FreeSpaceOnThisThread(uint64_t slow_bytes);

  Storage& storage_;
  Reaper& reaper_;
  Adopter adopter_;
  SsdBudget budget_;
  CrossTierCompaction compaction_;
  Promoter promoter_;
  const RecordSorter sorter_;
  Demoter demoter_;
  SlowCompaction slow_compaction_;
  SafepointWriter safepoints_;
  // Each of these runs a thread.
  TombstoneCompactor tombstones_;
  FastMaintenance fast_;
  SlowMaintenance slow_;
  Fetcher fetcher_;
  HelperThreads helper_{"free-space", 1};
};

}  // namespace hotrapfs::tiering
