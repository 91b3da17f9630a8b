#pragma once

#include <memory>

#include "tiering/cache/dram_cache.h"

namespace hotrapfs::tiering::cache {

// The DramCache of CachePolicy::kAdaptive.
std::unique_ptr<DramCache> MakeAdaptiveCache(const CacheOptions& options,
                                             DramCache::EvictionHint hint);

}  // namespace hotrapfs::tiering::cache
