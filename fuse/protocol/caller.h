#pragma once

#include <cstdint>

namespace hotrapfs::fuse {

// The id of the thread that sent a request.
enum class Caller : uint32_t { kUnknown = 0 };

}  // namespace hotrapfs::fuse
