#pragma once

#include <optional>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/snapshot/snapshot_set.h"

// The slow space that snapshots hold. None of this touches the slow disk. `safepoint` is the last.
namespace hotrapfs::tiering {

// Lets go of the held objects that no snapshot needs. For the end of a safepoint.
void ReleaseHeldObjects(Catalog::Edit& edit, const SnapshotSet& snapshots);
// What that would let go of now.
uint64_t ReleasableBytes(const TableSet& tables, const SnapshotSet& snapshots);

// Of the deleted objects that snapshots need, from memory. It is exact after a safepoint. Until the
// next, it takes the held records of one table to be of one size.
uint64_t EstimateSnapshotDataBytes(const TableSet& tables, const SnapshotSet& snapshots);

// Both copies of the rows' tables that snapshots need.
struct SnapshotRowBytes {
  uint64_t shared = 0;  // with the safepoint
  uint64_t own = 0;
};
SnapshotRowBytes RowBytesOf(const SnapshotSet& snapshots, const std::optional<Manifest>& safepoint);

// See Snapshots::Measure.
std::vector<SnapshotInfo> MeasureSnapshots(const TableSet& tables, const SnapshotSet& snapshots,
                                           const std::optional<Manifest>& safepoint);

}  // namespace hotrapfs::tiering
