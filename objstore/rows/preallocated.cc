#include "objstore/rows/preallocated.h"

#include <algorithm>

namespace hotrapfs::objstore {
namespace {

// Bounds one Edit, since every other change waits for it.
constexpr uint64_t kChunksReadPerStep = 4096;

uint64_t StartOfBlock(uint64_t offset) { return offset - offset % kPreallocatedBlockBytes; }

ByteRange PlaceOf(uint64_t index, const Extent& extent) {
  return {ChunkStart(index) + extent.offset, ChunkStart(index) + extent.end()};
}

// Stops after `max_chunks`, and then shortens `range` to what it has counted.
Result<Holes> CountSomeHoles(const RowStore& rows, const Inode& file, ByteRange& range,
                             uint64_t max_chunks) {
  uint64_t data_bytes = 0;
  uint64_t data_in_ranges = 0;
  const auto count = [&](uint64_t index, const ChunkMap& chunk) {
    if (max_chunks-- == 0) {
      range.limit = ChunkStart(index);
      return false;
    }
    const ChunkRange wanted = RangeInChunk(index, range.first, range.limit);
    const ChunkMap part = chunk.Slice(wanted.first, wanted.limit);
    for (const Extent& extent : part.extents()) {
      data_bytes += extent.length;
      data_in_ranges += file.preallocated.CountIn(PlaceOf(index, extent));
    }
    return true;
  };
  RETURN_IF_ERROR(rows.ScanChunks(file, ChunkOf(range.first), ChunkCount(range.limit), count));
  const uint64_t preallocated_bytes = file.preallocated.CountIn(range) - data_in_ranges;
  return Holes{preallocated_bytes, range.length() - data_bytes - preallocated_bytes};
}

bool WouldSplit(const ByteRanges& ranges, ByteRange removed) {
  const std::span<const ByteRange> hit = ranges.Overlapping(removed);
  return hit.size() == 1 && hit[0].first < removed.first && removed.limit < hit[0].limit;
}

}  // namespace

Result<Holes> CountHoles(const RowStore& rows, const Inode& file, ByteRange range) {
  return CountSomeHoles(rows, file, range, UINT64_MAX);
}

ByteRange RangeToPreallocate(const Inode& file, ByteRange wanted) {
  const ByteRange blocks{StartOfBlock(wanted.first),
                         std::min(RoundUp(wanted.limit, kPreallocatedBlockBytes), kMaxFileBytes)};
  if (file.preallocated.all().size() < kMaxPreallocatedRanges) return blocks;
  return file.preallocated.StretchedToNearest(blocks);
}

Result<uint64_t> PreallocateStep(Edit& edit, Inode& file, ByteRange range) {
  ASSIGN_OR_RETURN(const Holes holes, CountSomeHoles(edit.rows(), file, range, kChunksReadPerStep));
  file.preallocated.Add(range);
  edit.CountPreallocated(file, static_cast<int64_t>(holes.other_bytes));
  return range.length();
}

void GiveBackRoom(Edit& edit, Inode& file, ByteRange hole) {
  if (file.preallocated.all().size() >= kMaxPreallocatedRanges &&
      WouldSplit(file.preallocated, hole))
    return;
  const uint64_t bytes = file.preallocated.CountIn(hole);
  file.preallocated.Remove(hole);
  edit.CountPreallocated(file, -static_cast<int64_t>(bytes));
}

int64_t FollowChunkChange(ByteRanges& preallocated, uint64_t index, const ChunkMap& before,
                          const ChunkMap& after) {
  uint64_t change = 0;
  for (const Extent& extent : before.extents())
    change += preallocated.CountIn(PlaceOf(index, extent));
  for (const Extent& extent : after.extents()) {
    const ByteRange data = PlaceOf(index, extent);
    change -= preallocated.CountIn(data);
    if (!WouldSplit(preallocated, data)) preallocated.Remove(data);
  }
  return static_cast<int64_t>(change);
}

}  // namespace hotrapfs::objstore
