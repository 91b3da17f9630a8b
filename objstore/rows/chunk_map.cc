#include "objstore/rows/chunk_map.h"

#include <algorithm>

namespace hotrapfs::objstore {

Extent Extent::Slice(uint32_t first, uint32_t limit) const {
  Extent part = *this;
  part.offset = std::max(offset, first);
  part.length = std::min(end(), limit) - part.offset;
  part.object_offset += part.offset - offset;
  return part;
}

uint64_t ChunkMap::mapped_bytes() const {
  uint64_t bytes = 0;
  for (const Extent& extent : extents_) bytes += extent.length;
  return bytes;
}

bool ChunkMap::has_lost_data() const {
  return std::any_of(extents_.begin(), extents_.end(), [](const Extent& e) { return e.lost(); });
}

ChunkShare ChunkMap::ShareOf(ObjectId object) const {
  const auto uses = [object](const Extent& extent) { return extent.object == object; };
  if (std::none_of(extents_.begin(), extents_.end(), uses)) return ChunkShare::kNone;
  const Extent& first = extents_.front();
  const bool all = extents_.size() == 1 && first.offset == 0 && first.length == first.object_size;
  return all ? ChunkShare::kAll : ChunkShare::kPart;
}

size_t ChunkMap::Find(uint32_t offset) const {
  const auto ends_before = [offset](const Extent& extent) { return extent.end() <= offset; };
  return std::partition_point(extents_.begin(), extents_.end(), ends_before) - extents_.begin();
}

void ChunkMap::Insert(const Extent& extent) {
  Erase(extent.offset, extent.end());
  extents_.insert(extents_.begin() + Find(extent.offset), extent);
}

void ChunkMap::Erase(uint32_t first, uint32_t limit) {
  if (first >= limit) return;
  const size_t begin = Find(first);
  size_t end = begin;
  while (end < extents_.size() && extents_[end].offset < limit) ++end;
  if (begin == end) return;

  const Extent head = extents_[begin];
  const Extent tail = extents_[end - 1];
  auto* gap = extents_.erase(extents_.begin() + begin, extents_.begin() + end);
  if (tail.end() > limit) gap = extents_.insert(gap, tail.Slice(limit, tail.end()));
  if (head.offset < first) extents_.insert(gap, head.Slice(head.offset, first));
}

ChunkMap ChunkMap::Slice(uint32_t first, uint32_t limit) const {
  ChunkMap part;
  if (first >= limit) return part;
  for (size_t i = Find(first); i < extents_.size() && extents_[i].offset < limit; ++i) {
    part.extents_.push_back(extents_[i].Slice(first, limit));
  }
  return part;
}

ChunkRange RangeInChunk(uint64_t index, uint64_t first, uint64_t limit) {
  const auto within = [index](uint64_t offset) {
    return static_cast<uint32_t>(std::min(Excess(offset, ChunkStart(index)), kChunkBytes));
  };
  return {within(first), within(limit)};
}

}  // namespace hotrapfs::objstore
