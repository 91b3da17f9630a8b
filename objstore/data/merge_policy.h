#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>

#include "objstore/rows/chunk_map.h"

// When a chunk that is spread over several objects is worth rewriting as one. Pure functions.
namespace hotrapfs::objstore {

// More extents than this make a chunk's row costly, so that even holes are given up to avoid them.
inline constexpr size_t kMaxCheapExtents = 256;

struct Fragmentation {
  absl::InlinedVector<ObjectId, 4> objects;  // each once
  size_t extents = 0;
  uint64_t mapped_bytes = 0;
  uint64_t object_bytes = 0;  // the whole of each object, used here or not
};

Fragmentation Measure(const ChunkMap& chunk);

// Whether a seal should rewrite `kept`, the old data of a chunk that new writes leave visible,
// together with those writes, provided that all of it is on the fast tier.
bool ShouldMergeAtSeal(const Fragmentation& kept, uint64_t new_bytes, size_t new_extents,
                       uint64_t file_bytes);

// Whether a chunk that has been read should be rewritten in the background.
bool ShouldConsolidate(const Fragmentation& chunk, size_t slow_objects, uint64_t file_bytes);

// Whether a chunk must be rewritten although nobody reads it, and even from the slow tier.
bool HasFarTooManyExtents(const ChunkMap& chunk);

}  // namespace hotrapfs::objstore
