#include "objstore/data/merge_policy.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::objstore {
namespace {

// With random writes of 4 KiB, a merge then adds at most two bytes for each byte written.
constexpr size_t kMaxObjectsPerChunk = 16;
// Each is a seek. An unaligned copy leaves two, and must keep sharing them.
constexpr size_t kMaxSlowObjectsPerChunk = 3;
constexpr uint64_t kToleratedDeadBytes = 16 * kKiB;

bool MostlyDead(uint64_t live_bytes, uint64_t object_bytes) {
  return object_bytes > 2 * live_bytes + kToleratedDeadBytes;
}

}  // namespace

Fragmentation Measure(const ChunkMap& chunk) {
  Fragmentation measured{.extents = chunk.extents().size(), .mapped_bytes = chunk.mapped_bytes()};
  absl::InlinedVector<std::pair<ObjectId, uint32_t>, 8> used;
  for (const Extent& extent : chunk.extents()) used.emplace_back(extent.object, extent.object_size);
  std::sort(used.begin(), used.end());
  for (const auto& [object, size_bytes] : used) {
    if (!measured.objects.empty() && measured.objects.back() == object) continue;
    measured.objects.push_back(object);
    measured.object_bytes += size_bytes;
  }
  return measured;
}

bool ShouldMergeAtSeal(const Fragmentation& kept, uint64_t new_bytes, size_t new_extents,
                       uint64_t file_bytes) {
  if (kept.extents + new_extents > kMaxCheapExtents) return true;
  if (kept.objects.empty()) return false;
  return file_bytes <= kChunkBytes || kept.objects.size() >= kMaxObjectsPerChunk ||
         MostlyDead(kept.mapped_bytes + new_bytes, kept.object_bytes + new_bytes);
}

bool ShouldConsolidate(const Fragmentation& chunk, size_t slow_objects, uint64_t file_bytes) {
  const size_t most_seeks = file_bytes <= kChunkBytes ? 1 : kMaxSlowObjectsPerChunk;
  return slow_objects > most_seeks || chunk.objects.size() > kMaxObjectsPerChunk ||
         chunk.extents > kMaxCheapExtents;
}

bool HasFarTooManyExtents(const ChunkMap& chunk) {
  return chunk.extents().size() > 4 * kMaxCheapExtents;
}

}  // namespace hotrapfs::objstore
