#include "objstore/rules/names.h"

#include <utility>

#include "objstore/rows/format.h"

namespace hotrapfs::objstore {

Status CheckName(std::string_view name) {
  if (name.size() > kMaxNameBytes) return Status(ENAMETOOLONG);
  return format::IsEntryName(name) ? Status() : Status(EINVAL);
}

Result<Entry> GetEntry(const RowStore& rows, InodeId parent, std::string_view name) {
  RETURN_IF_ERROR(CheckName(name));
  ASSIGN_OR_RETURN(auto entry, rows.FindEntry(parent, name));
  if (!entry) return Status(ENOENT);
  return *std::move(entry);
}

}  // namespace hotrapfs::objstore
