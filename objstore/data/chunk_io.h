#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/status.h"
#include "objstore/data/piece.h"
#include "objstore/rows/chunk_map.h"
#include "tiering/engine.h"

// Reads the bytes of one chunk from objects, and packs them into a new object.
namespace hotrapfs::objstore {

// Copies each extent to its place in `out`, which starts at `first` in the chunk and covers them
// all. It reads each object once, and leaves holes alone. On failure it sets `*failed`, if given.
Status FetchExtents(tiering::Engine& engine, const ChunkMap& chunk, uint32_t first,
                    std::span<char> out, tiering::ReadKind kind, ObjectId* failed = nullptr);

// How many of these objects are on the slow tier.
size_t CountSlow(const tiering::Engine& engine, std::span<const ObjectId> objects);

// Which ranges of a chunk one new object will hold, end to end.
class PackedLayout {
 public:
  // Ranges must come in order.
  void Append(uint32_t first, uint32_t limit);

  static PackedLayout Of(std::span<const Piece> pieces);
  // All the data of `kept` and `written`, which together are all that the chunk has. If that is
  // too many ranges, the smallest holes between them become zeros.
  static PackedLayout Merged(ChunkMap kept, const PackedLayout& written);

  std::span<const ChunkRange> ranges() const { return ranges_; }
  uint32_t bytes() const { return bytes_; }
  // The chunk's extents, once the object has a number.
  ChunkMap Onto(ObjectRef object) const;

  // Builds the object in `scratch` from the old data and the pieces, with zeros for the rest.
  Result<std::string_view> Pack(tiering::Engine& engine, const ChunkMap& kept,
                                std::span<const Piece> pieces, tiering::ReadKind kind,
                                std::string& scratch) const;

 private:
  absl::InlinedVector<ChunkRange, 1> ranges_;
  uint32_t bytes_ = 0;
};

}  // namespace hotrapfs::objstore
