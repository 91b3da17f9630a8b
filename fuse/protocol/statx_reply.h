#pragma once

#include <sys/stat.h>

#include <array>
#include <cstdint>
#include <optional>

namespace hotrapfs::fuse {

// The answer to STATX, which Linux 6.6 and later send when a program asks for a birth time. Neither
// libfuse 3.14 nor the headers of Linux 6.1 have it.
struct StatxReply {
  uint64_t valid_seconds = 0;
  uint32_t valid_nanoseconds = 0;
  uint32_t flags = 0;
  std::array<uint64_t, 2> spare{};
  struct statx attributes {};  // the protocol's own structure is laid out like this one
};
static_assert(sizeof(StatxReply) == 288);

StatxReply MakeStatxReply(const struct stat& basics, std::optional<timespec> birth_time,
                          uint64_t valid_seconds);

}  // namespace hotrapfs::fuse
