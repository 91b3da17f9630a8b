#include "objstore/basics/workspace.h"

#include <algorithm>
#include <cstdlib>

namespace hotrapfs::objstore {

std::string DefaultTemporaryDirectory() {
  const char* const chosen = secure_getenv("TMPDIR");
  return chosen != nullptr && *chosen != '\0' ? chosen : "/var/tmp";
}

tiering::Options Workspace::Confine(tiering::Options options) const {
  options.cache = {.size_bytes = std::clamp(cache_bytes(), kMiB, 64 * kGiB),
                   .policy = tiering::CachePolicy::kBlock};
  return options;
}

}  // namespace hotrapfs::objstore
