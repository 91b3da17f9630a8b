#pragma once

#include <cstdint>
#include <optional>

#include "base/units.h"

namespace hotrapfs::tiering {

// In this file, as in the mount options and statistics, "records" is the share of the cache that
// holds whole objects and rows. tiering/cache/ calls those values.

enum class CachePolicy {
  kAdaptive,  // AC-Key: records, key pointers and blocks share the budget
  kBlock,     // RocksDB's block cache has it all
};

// The indexes that tools/ring_bench compares.
enum class IndexKind {
  kRing,    // HotRing
  kChain,   // the same table with plain chains
  kAbseil,  // a flat hash set, whose readers take a lock
};

// Fractions of the budget. Blocks have the rest.
struct CacheSplit {
  double records = 0;
  double pointers = 0;
};

struct CacheOptions {
  uint64_t size_bytes = 64 * kMiB;
  CachePolicy policy = CachePolicy::kAdaptive;
  IndexKind index = IndexKind::kRing;  // ignored: the cache always uses the ring
  // For the benchmark: holds the adaptive cache's boundaries still.
  std::optional<CacheSplit> fixed_split;
};

struct CacheShareStats {
  uint64_t target_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t lookups = 0;
  uint64_t hits = 0;
};

struct CacheStats {
  CachePolicy policy = CachePolicy::kAdaptive;
  uint64_t size_bytes = 0;
  CacheShareStats records;
  CacheShareStats pointers;
  CacheShareStats blocks;
  uint64_t overhead_bytes = 0;  // indexes, ghosts, and evicted entries that are not yet freed
  bool ghosts_active = false;
};

}  // namespace hotrapfs::tiering
