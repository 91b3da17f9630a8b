#include "objstore/data/chunk_io.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "objstore/data/merge_policy.h"

namespace hotrapfs::objstore {
namespace {

// `extents` are all of one object, with one fingerprint.
Status FetchObject(tiering::Engine& engine, std::span<const Extent> extents, uint32_t first,
                   std::span<char> out, tiering::ReadKind kind) {
  const Extent& front = extents.front();
  if (front.lost()) return Status(EBADMSG, "an earlier repair found this part lost");
  if (extents.size() == 1) {
    return engine.Read(front.object, front.object_offset,
                       out.subspan(front.offset - first, front.length), kind, front.fingerprint);
  }
  uint32_t low = UINT32_MAX;
  uint32_t high = 0;
  for (const Extent& extent : extents) {
    low = std::min(low, extent.object_offset);
    high = std::max(high, extent.object_offset + extent.length);
  }
  std::string bytes(high - low, '\0');
  RETURN_IF_ERROR(engine.Read(front.object, low, bytes, kind, front.fingerprint));
  for (const Extent& extent : extents) {
    bytes.copy(&out[extent.offset - first], extent.length, extent.object_offset - low);
  }
  return {};
}

}  // namespace

Status FetchExtents(tiering::Engine& engine, const ChunkMap& chunk, uint32_t first,
                    std::span<char> out, tiering::ReadKind kind, ObjectId* failed) {
  ChunkMap::Extents extents = chunk.extents();
  const auto source = [](const Extent& e) { return std::pair(e.object, e.fingerprint); };
  std::sort(extents.begin(), extents.end(),
            [&](const Extent& a, const Extent& b) { return source(a) < source(b); });
  for (std::span<const Extent> rest = extents; !rest.empty();) {
    size_t count = 1;
    while (count < rest.size() && source(rest[count]) == source(rest[0])) ++count;
    if (Status status = FetchObject(engine, rest.first(count), first, out, kind); !status.ok()) {
      if (failed != nullptr) *failed = rest[0].object;
      return status;
    }
    rest = rest.subspan(count);
  }
  return {};
}

size_t CountSlow(const tiering::Engine& engine, std::span<const ObjectId> objects) {
  return std::count_if(objects.begin(), objects.end(),
                       [&](ObjectId id) { return engine.Where(id) == tiering::Tier::kSlow; });
}

void PackedLayout::Append(uint32_t first, uint32_t limit) {
  bytes_ += limit - first;
  if (!ranges_.empty() && ranges_.back().limit == first) {
    ranges_.back().limit = limit;
  } else {
    ranges_.push_back({first, limit});
  }
}

PackedLayout PackedLayout::Of(std::span<const Piece> pieces) {
  PackedLayout layout;
  for (const Piece& piece : pieces) {
    const uint32_t first = piece.offset % kChunkBytes;
    layout.Append(first, first + piece.bytes.size());
  }
  return layout;
}

PackedLayout PackedLayout::Merged(ChunkMap kept, const PackedLayout& written) {
  for (const ChunkRange& range : written.ranges_) {
    kept.Insert({.offset = range.first, .length = range.limit - range.first});
  }
  PackedLayout exact;
  for (const Extent& extent : kept.extents()) exact.Append(extent.offset, extent.end());
  if (exact.ranges_.size() <= kMaxCheapExtents) return exact;

  constexpr uint32_t kLeastHoleBytes = kChunkBytes / kMaxCheapExtents;
  PackedLayout filled;
  uint32_t reached = exact.ranges_.front().first;
  for (const ChunkRange& range : exact.ranges_) {
    filled.Append(range.first - reached < kLeastHoleBytes ? reached : range.first, range.limit);
    reached = range.limit;
  }
  return filled;
}

ChunkMap PackedLayout::Onto(ObjectRef object) const {
  ChunkMap chunk;
  uint32_t object_offset = 0;
  for (const ChunkRange& range : ranges_) {
    const uint32_t length = range.limit - range.first;
    chunk.Insert({range.first, length, object.id, object_offset, bytes_, object.fingerprint});
    object_offset += length;
  }
  return chunk;
}

Result<std::string_view> PackedLayout::Pack(tiering::Engine& engine, const ChunkMap& kept,
                                            std::span<const Piece> pieces, tiering::ReadKind kind,
                                            std::string& scratch) const {
  if (pieces.size() == 1 && pieces[0].bytes.size() == bytes_) return pieces[0].bytes;

  // Everything goes to its place in the chunk, then the holes are squeezed out.
  if (scratch.size() < ranges_.back().limit) scratch.resize(ranges_.back().limit);
  for (const ChunkRange& range : ranges_) {
    std::memset(&scratch[range.first], 0, range.limit - range.first);
  }
  RETURN_IF_ERROR(FetchExtents(engine, kept, 0, scratch, kind));
  for (const Piece& piece : pieces) {
    piece.bytes.copy(&scratch[piece.offset % kChunkBytes], piece.bytes.size());
  }
  size_t packed = 0;
  for (const ChunkRange& range : ranges_) {
    std::memmove(&scratch[packed], &scratch[range.first], range.limit - range.first);
    packed += range.limit - range.first;
  }
  return std::string_view(scratch).substr(0, packed);
}

}  // namespace hotrapfs::objstore
