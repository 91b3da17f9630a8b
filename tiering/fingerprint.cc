#include "tiering/fingerprint.h"

#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif

#include <algorithm>

namespace hotrapfs::tiering {

Fingerprint FingerprintOf(std::string_view bytes) {
  return Fingerprint{std::max(static_cast<uint32_t>(XXH3_64bits(bytes.data(), bytes.size())), 1U)};
}

}  // namespace hotrapfs::tiering
