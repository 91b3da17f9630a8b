#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// Extended attributes, POSIX ACLs among them. A missing one is ENODATA. Thread-safe.
class Xattrs {
 public:
  explicit Xattrs(Volume& volume) : volume_(volume) {}

  Result<std::string> Get(InodeId id, std::string_view name);
  Result<std::vector<std::string>> List(InodeId id);
  // `flags` is 0, XATTR_CREATE or XATTR_REPLACE. An access ACL also sets the permissions in the
  // mode, and then clears the setgid bit if `clear_setgid`.
  Status Set(InodeId id, std::string_view name, std::string_view value, int flags = 0,
             bool clear_setgid = false);
  Status Remove(InodeId id, std::string_view name);

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
