#pragma once

#include <absl/functional/function_ref.h>

#include <string>

#include "base/id_set.h"
#include "objstore/basics/progress.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Visits each path of each file that uses one of the objects, that an earlier repair found to have
// lost data, or whose rows are damaged.
Status FindFilesUsing(const RowStore& rows, const IdSet& objects, Progress progress,
                      absl::FunctionRef<void(const std::string& path)> visit);

}  // namespace hotrapfs::objstore
