#pragma once

#include "tiering/sort_key.h"

namespace hotrapfs::objstore {

// This layer's tiering::SortKeyFinder. An object's key is the directory, the inode and the chunk of
// its owner. Objects of format 1 have none, nor have those whose owner is gone.
void FindSortKeys(tiering::RowScan scan, const IdSet& ids,
                  absl::FunctionRef<void(uint64_t id, const tiering::SortKey&)> found);

}  // namespace hotrapfs::objstore
