#include "objstore/basics/types.h"

#include <ctime>

namespace hotrapfs::objstore {

Timestamp Timestamp::Now() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return {now.tv_sec, static_cast<uint32_t>(now.tv_nsec)};
}

}  // namespace hotrapfs::objstore
