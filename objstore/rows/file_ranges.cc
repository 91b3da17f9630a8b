#include "objstore/rows/file_ranges.h"

#include <algorithm>
#include <map>

#include "objstore/rows/preallocated.h"

namespace hotrapfs::objstore {
namespace {

// Bounds one Edit, since every other change waits for it.
constexpr size_t kExtentsPerStep = 512;

// Places an extent at an offset in the file, where it may straddle two chunks.
void Place(Chunks& chunks, uint64_t offset, Extent extent) {
  extent.offset = offset % kChunkBytes;
  chunks[ChunkOf(offset)].Insert(extent.Slice(0, kChunkBytes));
  if (extent.end() <= kChunkBytes) return;
  Extent rest = extent.Slice(kChunkBytes, extent.end());
  rest.offset = 0;
  chunks[ChunkOf(offset) + 1].Insert(rest);
}

}  // namespace

Result<Chunks> LoadChunks(const RowStore& rows, const Inode& file, uint64_t offset,
                          uint64_t* length) {
  Chunks chunks;
  size_t extents = 0;
  const auto keep = [&](uint64_t index, const ChunkMap& chunk) {
    if (extents >= kExtentsPerStep) {
      *length = ChunkStart(index) - offset;
      return false;
    }
    extents += chunk.extents().size();
    chunks.emplace(index, chunk);
    return true;
  };
  RETURN_IF_ERROR(rows.ScanChunks(file, ChunkOf(offset), ChunkCount(offset + *length), keep));
  return chunks;
}

Result<bool> ResizeStep(Edit& edit, Inode& file, uint64_t size_bytes) {
  uint64_t reached = size_bytes;
  bool progressed = false;
  const auto cut = [&](uint64_t index, const ChunkMap& chunk) {
    if (progressed && edit.full()) {
      reached = ChunkStart(index + 1);
      return false;
    }
    if (!file.unlinked() && ChunkStart(index) >= size_bytes) {
      edit.succession().NoteTruncated(file, index, chunk);
    }
    edit.ReplaceChunk(file, index, chunk, chunk.Slice(0, RangeInChunk(index, 0, size_bytes).limit));
    progressed = true;
    return true;
  };
  if (size_bytes < file.size_bytes) {
    RETURN_IF_ERROR(edit.rows().ScanChunksBackwards(file, ChunkOf(size_bytes), cut));
  }
  if (size_bytes <= file.size_bytes)
    GiveBackRoom(edit, file, {RoundUp(reached, kPreallocatedBlockBytes), UINT64_MAX});
  file.size_bytes = reached;
  return reached == size_bytes;
}

Result<uint64_t> ShareStep(Edit& edit, Inode& file, uint64_t offset, uint64_t length,
                           const Inode& source, uint64_t source_offset) {
  ASSIGN_OR_RETURN(const Chunks shared, LoadChunks(edit.rows(), source, source_offset, &length));
  return ShareChunks(edit, file, offset, length, shared, source_offset);
}

Result<uint64_t> ShareChunks(Edit& edit, Inode& file, uint64_t offset, uint64_t length,
                             const Chunks& shared, uint64_t source_offset) {
  ASSIGN_OR_RETURN(Chunks before, LoadChunks(edit.rows(), file, offset, &length));

  Chunks after = before;
  for (auto& [index, chunk] : after) {
    const ChunkRange range = RangeInChunk(index, offset, offset + length);
    chunk.Erase(range.first, range.limit);
  }
  for (const auto& [index, chunk] : shared) {
    const ChunkRange range = RangeInChunk(index, source_offset, source_offset + length);
    const ChunkMap part = chunk.Slice(range.first, range.limit);
    for (const Extent& extent : part.extents()) {
      if (extent.lost()) return Status(EBADMSG, "the data to be copied has been lost");
      Place(after, ChunkStart(index) + extent.offset - source_offset + offset, extent);
    }
  }
  for (auto& [index, chunk] : after) {
    edit.succession().NoteChunkChange(file, index, before[index], chunk, /*overwritten_bytes=*/0);
    edit.ReplaceChunk(file, index, before[index], std::move(chunk));
  }
  return length;
}

Result<uint64_t> PunchStep(Edit& edit, Inode& file, uint64_t offset, uint64_t length) {
  const Inode nothing;
  return ShareStep(edit, file, offset, length, nothing, 0);
}

Result<bool> RepinStep(Edit& edit, Inode& file, uint64_t* next_index) {
  size_t extents = 0;
  bool done = true;
  const auto repin = [&](uint64_t index, const ChunkMap& chunk) {
    done = extents < kExtentsPerStep;
    if (!done) return false;
    extents += chunk.extents().size();
    edit.ReplaceChunk(file, index, chunk, chunk);
    *next_index = index + 1;
    return true;
  };
  RETURN_IF_ERROR(edit.rows().ScanChunks(file, *next_index, UINT64_MAX, repin));
  return done;
}

}  // namespace hotrapfs::objstore
