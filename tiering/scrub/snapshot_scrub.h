#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/safepoint/safepoint_files.h"
#include "tiering/scrub/scrub_parts.h"
#include "tiering/snapshot/snapshot_set.h"

namespace hotrapfs::tiering {

// Checks both copies of one snapshot's manifest, and of those of its tables that `checked` does not
// name yet. It adds them there. No snapshot may be made or deleted meanwhile.
Result<std::vector<Fault>> CheckSnapshotFiles(const Disk& slow, const Snapshot& snapshot,
                                              SafepointCheck check, std::set<std::string>& checked);

// A fault if snapshots need objects that no table has, or that are among `lost`.
std::optional<Fault> CheckSnapshotObjects(const TableSet& tables, const SnapshotSet& snapshots,
                                          const IdSet& lost);

// One step of the online scrub: the files of the snapshot that has the lowest slot from `first` on.
Result<ScrubFindings> ScrubSnapshots(const ScrubParts& parts, uint64_t first, uint64_t limit);

}  // namespace hotrapfs::tiering
