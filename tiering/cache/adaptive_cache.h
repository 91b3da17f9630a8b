#pragma once

#include <memory>

#include "base/clock.h"
#include "tiering/cache/dram_cache.h"

namespace hotrapfs::tiering::cache {

// Who calls DramCache::Settle. A simulation does so itself, to get the same result every time.
enum class SettledBy { kOwnThread, kCaller };

// The DramCache of CachePolicy::kAdaptive. `clock` times the reads of metadata.
std::unique_ptr<DramCache> MakeAdaptiveCache(const CacheOptions& options, const Clock& clock,
                                             SettledBy settled_by = SettledBy::kOwnThread);

}  // namespace hotrapfs::tiering::cache
