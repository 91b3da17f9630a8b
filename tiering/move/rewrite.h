#pragma once

#include <vector>

#include "tiering/move/compaction_policy.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

std::vector<Occupancy> OccupancyOf(const std::vector<TableRef>& tables);
std::vector<TableRef> Select(const std::vector<TableRef>& tables,
                             const std::vector<size_t>& positions);

// Replaces tables of one kind by a single one without their dead records. Slow tables must be
// neighbours, in order. For fast ones the caller has reserved the space.
Status Rewrite(Tree& tree, const std::vector<TableRef>& tables);

}  // namespace hotrapfs::tiering
