#pragma once

#include <string_view>
#include <utility>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// ENAMETOOLONG or EINVAL for a name that no directory can hold, as "." and ".." are.
Status CheckName(std::string_view name);

// ENOENT if there is none.
inline Result<Entry> GetEntry(const RowStore& rows, InodeId parent, std::string_view name) {
  RETURN_IF_ERROR(CheckName(name));
  ASSIGN_OR_RETURN(auto entry, rows.FindEntry(parent, name));
  if (!entry) return Status(ENOENT);
  return *std::move(entry);
}

}  // namespace hotrapfs::objstore
