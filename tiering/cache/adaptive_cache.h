#pragma once

#include <memory>

#include "tiering/cache/dram_cache.h"
#include "tiering/cache/miss_cost.h"

namespace hotrapfs::tiering::cache {

// Who calls Settle. A simulation does so itself, to get the same result every time.
enum class Settler { kOwnThread, kCaller };

// The DramCache of CachePolicy::kAdaptive. `now` times the reads of metadata.
std::unique_ptr<DramCache> MakeAdaptiveCache(const CacheOptions& options,
                                             DramCache::EvictionHint hint, Now now,
                                             Settler settler = Settler::kOwnThread);

}  // namespace hotrapfs::tiering::cache
