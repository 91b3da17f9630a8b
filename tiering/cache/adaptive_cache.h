#pragma once

#include <memory>

#include "tiering/cache/dram_cache.h"
#include "tiering/cache/miss_cost.h"

namespace hotrapfs::tiering::cache {

// The DramCache of CachePolicy::kAdaptive. `now` times the reads of metadata.
std::unique_ptr<DramCache> MakeAdaptiveCache(const CacheOptions& options,
                                             DramCache::EvictionHint hint, Now now);

}  // namespace hotrapfs::tiering::cache
