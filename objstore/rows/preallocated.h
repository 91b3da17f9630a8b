#pragma once

#include <cstdint>

#include "objstore/rows/byte_ranges.h"
#include "objstore/rows/edit.h"

// The room that fallocate keeps for a file. The inode lists ranges, and every hole inside them is
// "preallocated": the engine holds that many bytes of the slow disk back from other writers. A
// range may hold data too, so that writing into the middle of one does not split it.
namespace hotrapfs::objstore {

// Room is preallocated in whole pages, since the kernel writes a mapping back in those.
inline constexpr uint64_t kPreallocatedBlockBytes = 4 * kKiB;
// Keeps the inode's row small. A file with this many ranges gets longer ones instead of more.
inline constexpr size_t kMaxPreallocatedRanges = 256;

// The holes in a range of a file, which go on past its end. Dirty data is not seen.
struct Holes {
  uint64_t preallocated_bytes = 0;
  uint64_t other_bytes = 0;
};
Result<Holes> CountHoles(const RowStore& rows, const Inode& file, ByteRange range);

// What to preallocate when a program asks for `wanted`.
ByteRange RangeToPreallocate(const Inode& file, ByteRange wanted);

// Preallocates the holes in a bounded first part of `range`, and returns that part's length.
Result<uint64_t> PreallocateStep(Edit& edit, Inode& file, ByteRange range);

// Gives back the room of a range that has no data.
void GiveBackRoom(Edit& edit, Inode& file, ByteRange hole);

// For Edit::ReplaceChunk. Returns by how much the change raises the file's preallocated bytes, and
// shortens the ranges whose ends it fills.
int64_t FollowChunkChange(ByteRanges& preallocated, uint64_t index, const ChunkMap& before,
                          const ChunkMap& after);

}  // namespace hotrapfs::objstore
