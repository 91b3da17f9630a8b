#pragma once

#include <string_view>

#include "fuse/operations/request.h"

namespace hotrapfs::fuse {

// Answers the ioctls behind chattr and lsattr, and gives ENOTTY for any other. `address` is the
// ioctl's own argument.
Status ServeFlagIoctl(Request& request, Node node, unsigned command, const void* address,
                      std::string_view input);

}  // namespace hotrapfs::fuse
