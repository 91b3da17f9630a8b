#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include "tiering/cache/index.h"
#include "tiering/cache_options.h"

// The indexes that the cache's ring is compared with.
namespace hotrapfs::tiering::cache {

std::unique_ptr<Index> MakeChainIndex(Index::Retire retire, uint64_t max_load);
std::unique_ptr<Index> MakeAbseilIndex();

inline std::unique_ptr<Index> MakeIndex(IndexKind kind, Index::Retire retire, uint64_t max_load) {
  if (kind == IndexKind::kAbseil) return MakeAbseilIndex();
  if (kind == IndexKind::kChain) return MakeChainIndex(std::move(retire), max_load);
  return MakeRingIndex(std::move(retire), max_load);
}

}  // namespace hotrapfs::tiering::cache
