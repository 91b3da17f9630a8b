#pragma once

#include <vector>

#include "tiering/catalog/table_file.h"
#include "tiering/move/compaction_policy.h"

namespace hotrapfs::tiering {

// Between the catalog's tables and the plain numbers that compaction_policy.h works on.
std::vector<Occupancy> OccupancyOf(const std::vector<TableRef>& tables);
std::vector<TableRef> Select(const std::vector<TableRef>& tables,
                             const std::vector<size_t>& positions);

}  // namespace hotrapfs::tiering
