#pragma once

#include <memory>

#include "base/mutex.h"
#include "base/retry_if_full.h"
#include "objstore/basics/striped.h"
#include "objstore/data/consolidator.h"
#include "objstore/data/damage_log.h"
#include "objstore/data/dirty_files.h"
#include "objstore/data/sealer.h"
#include "objstore/data/trimmer.h"
#include "objstore/data/write_budget.h"
#include "objstore/data/write_gate.h"
#include "objstore/inode_state/access_times.h"
#include "objstore/inode_state/lookup_counts.h"
#include "objstore/inode_state/orphans.h"
#include "objstore/prefetch/read_predictor.h"
#include "objstore/rows/edit.h"
#include "objstore/scrub/scrub_runner.h"
#include "objstore/snapshot/snapshot_tree.h"

namespace hotrapfs::objstore {

// The parts of an open store, and the few steps that involve several of them. Private to this
// layer.
//
// A write (Files::Write):
//  1. WriteBudget admits it: it waits for memory, and reserves space on the disks.
//  2. It is copied into one Piece for each chunk, which DirtyFiles keeps. The call returns.
//  3. Within two seconds, or at an fsync, the Sealer gathers dirty files in a SealBatch.
//  4. The batch packs each chunk's pieces, and ObjectWriter finds a sound equal object or adds one.
//  5. One Edit commits the objects and the rows that use them. DirtyFiles then drops the pieces.
//
// A read (Files::Read, through a FileReader):
//  1. It copies what DirtyFiles has of the range.
//  2. For the rest, ReadShortcuts or the RowStore says which parts of which objects hold it.
//  3. If some are cold, the ReadPredictor tells the engine what this reader will want next.
//  4. FetchExtents reads the objects with tiering::Engine::Read. For cold data, only this step
//     touches the slow disk, and it holds no lock.
//
// Locks are taken in this order: leases on dirty files, the Edit, a truncation lock, and then the
// mutex of any one part.
struct Volume {
  explicit Volume(std::unique_ptr<RowStore> opened);

  // An inode's row, updated with the writes and access times that are still in memory.
  Result<Attributes> CurrentAttributes(InodeId id);

  // Returns `read(rows, inode)`, for an inode of the live store or of a snapshot.
  template <typename Read>
  auto WithInode(InodeId id, Read read) -> decltype(read(std::declval<RowStore&>(), Inode())) {
    if (!IsInSnapshot(id)) {
      ASSIGN_OR_RETURN(const Inode inode, rows.GetInode(id));
      return read(rows, inode);
    }
    if (id == kSnapshotDirectory) return read(rows, Inode{{.id = id, .mode = S_IFDIR}});
    ASSIGN_OR_RETURN(const SnapshotInode inode, snapshots.Load(id));
    return read(inode.rows(), inode.stored());
  }

  // Runs `attempt`. If the store is full, frees the deleted files that are still queued, and runs
  // it again. The caller must hold no Edit. The three calls below retry in the same way, and
  // the two that ask for room for data then trim objects too.
  template <typename Attempt>
  auto FreeingOrphansIfFull(Attempt attempt) {
    return RetryIfFull(attempt, [this] { return orphans.FreeQueued().ok(); });
  }
  Result<Edit> BeginEdit(tiering::Intent intent);
  Result<WriteBudget::Charge> Admit(uint64_t bytes, Room source);
  Result<tiering::Reservation> Reserve(uint64_t bytes);

  // Call after committing the removal of an inode's last name, while still holding that Edit.
  void NoteOrphan(InodeId id);
  // Gives back lookups. An orphan that has none left is queued to be freed.
  void Forget(InodeId id, uint64_t count);

  const std::unique_ptr<RowStore> owned_rows;
  RowStore& rows = *owned_rows;
  tiering::Engine& engine = rows.engine();

  WriteBudget budget{engine};
  WriteGate write_gate;
  DirtyFiles dirty{rows.clock()};
  ShareVerifier verifier{engine, rows.clock()};
  Consolidator consolidator{rows, verifier};
  Trimmer trimmer{rows, verifier};
  Sealer sealer{{rows, dirty, budget, consolidator, verifier}};
  ReadPredictor predictor{rows};
  DamageLog damage{rows};
  ScrubRunner scrub{rows, damage};
  // Shared while a read plans, and exclusive while a truncation commits: a read that had the old
  // size would take the missing chunks for holes.
  Striped<SharedMutex> truncation_locks;

  LookupCounts lookups;
  Orphans orphans{rows, dirty};
  AccessTimes access_times{rows};
  SnapshotTree snapshots{rows};
};

}  // namespace hotrapfs::objstore
