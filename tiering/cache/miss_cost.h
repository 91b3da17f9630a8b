#pragma once

#include <chrono>

#include "tiering/object_id.h"

// What a hit saves, in reads of the fast disk.
namespace hotrapfs::tiering::cache {

inline constexpr float kFastReadCost = 1;
inline constexpr float kSlowReadCost = 64;
// A RocksDB Get that finds all of its blocks in memory.
inline constexpr float kLookupCost = 0.05F;

constexpr float ReadCost(Tier tier) { return tier == Tier::kSlow ? kSlowReadCost : kFastReadCost; }

// Metadata is read through the kernel's page cache, so only the time that a miss took shows whether
// it reached the disk. When every miss counted as a disk read, values stopped at half the budget.
constexpr float MetadataReadCost(std::chrono::nanoseconds took) {
  constexpr std::chrono::microseconds kQuickestDiskRead(35);
  return took < kQuickestDiskRead ? kLookupCost : kFastReadCost;
}

// What the block cache has done for this thread since its last miss of a value. A Get looks up
// several blocks, most of them hits, so only the blocks that it had to read are a cost.
struct MissMeter {
  static MissMeter& OfThisThread() {
    static thread_local MissMeter meter;
    return meter;
  }

  // Of finding a row, or of finding where an object lies.
  float lookup_cost() const { return kLookupCost + metadata_cost; }

  float metadata_cost = 0;
  bool data_block_hit = false;
  bool data_block_read = false;
};

}  // namespace hotrapfs::tiering::cache
