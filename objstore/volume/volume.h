#pragma once

#include <memory>
#include <shared_mutex>

#include "base/retry_if_full.h"
#include "objstore/basics/striped.h"
#include "objstore/data/consolidator.h"
#include "objstore/data/damage_log.h"
#include "objstore/data/dirty_files.h"
#include "objstore/data/sealer.h"
#include "objstore/data/write_budget.h"
#include "objstore/inode_state/access_times.h"
#include "objstore/inode_state/lookup_counts.h"
#include "objstore/inode_state/orphans.h"
#include "objstore/rows/edit.h"

namespace hotrapfs::objstore {

// The parts of an open store, and the few steps that involve several of them. Private to this
// layer. Locks are taken in this order: claims on dirty files, the Edit, a truncation lock, and
// then any one part's own.
struct Volume {
  Volume(std::unique_ptr<Database> opened, bool record_atime);

  // An inode's row, with the writes and accesses that it does not have yet.
  Result<Attributes> Describe(InodeId id);

  // Deleted files may still take up the room that `attempt` needs, so it gets a second try without
  // them. Hold no Edit. The three below do the same.
  template <typename Attempt>
  auto FreeingOrphansIfFull(Attempt attempt) {
    return RetryIfFull(attempt, [this] { return orphans.Drain().ok(); });
  }
  Result<Edit> BeginEdit(tiering::Intent intent);
  Result<WriteBudget::Charge> Admit(uint64_t bytes);
  Result<tiering::Reservation> Reserve(uint64_t bytes);

  // An Edit that the caller still holds has committed the removal of the inode's last name.
  void NoteOrphan(InodeId id);
  void Forget(InodeId id, uint64_t count);

  const std::unique_ptr<Database> owned_database;
  Database& database = *owned_database;
  tiering::Engine& engine = database.engine();

  WriteBudget budget{engine};
  DirtyFiles dirty;
  Consolidator consolidator{database};
  Sealer sealer{{database, dirty, budget, consolidator}};
  DamageLog damage{database};
  // Shared while a read plans, and exclusive while a truncation commits: a read that had the old
  // size would take the missing chunks for holes.
  Striped<std::shared_mutex> truncation_locks;

  LookupCounts lookups;
  Orphans orphans{database, dirty};
  AccessTimes access_times;
};

}  // namespace hotrapfs::objstore
