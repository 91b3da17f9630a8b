#include "objstore/basics/types.h"

#include <chrono>

namespace hotrapfs::objstore {

Timestamp Timestamp::Now(const Clock& clock) {
  const std::chrono::nanoseconds since_1970 = clock.WallNow().time_since_epoch();
  const auto whole = std::chrono::floor<std::chrono::seconds>(since_1970);
  return {whole.count(), static_cast<uint32_t>((since_1970 - whole).count())};
}

}  // namespace hotrapfs::objstore
