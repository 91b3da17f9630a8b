#include "objstore/rules/names.h"

#include "objstore/rows/format.h"

namespace hotrapfs::objstore {

Status CheckName(std::string_view name) {
  if (name.size() > kMaxNameBytes) return Status(ENAMETOOLONG);
  return format::IsEntryName(name) ? Status() : Status(EINVAL);
}

}  // namespace hotrapfs::objstore
