#pragma once

#include <string_view>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// ENAMETOOLONG or EINVAL for a name that no directory can hold, as "." and ".." are.
Status CheckName(std::string_view name);

// ENOENT if there is none.
Result<Entry> GetEntry(const RowStore& rows, InodeId parent, std::string_view name);

}  // namespace hotrapfs::objstore
