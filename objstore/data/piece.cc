#include "objstore/data/piece.h"

#include <algorithm>
#include <utility>

#include "objstore/rows/chunk_map.h"

namespace hotrapfs::objstore {
namespace {

// An estimate of the memory that tracks a piece, and of the rows that sealing it will write.
constexpr uint64_t kPieceOverheadBytes = 384;

}  // namespace

Piece Piece::Slice(uint64_t first, uint64_t limit) const {
  const uint64_t start = std::max(offset, first);
  return {start, bytes.substr(start - offset, std::min(end(), limit) - start), owner, sequence};
}

uint64_t WriteCost(uint64_t offset, uint64_t length) {
  return length + (ChunkCount(offset + length) - ChunkOf(offset)) * kPieceOverheadBytes;
}

Pieces MakePieces(uint64_t offset, std::string_view bytes, WriteBudget::Charge charge,
                  Instant now) {
  Pieces pieces;
  while (!bytes.empty()) {
    const std::string_view part = bytes.substr(0, kChunkBytes - offset % kChunkBytes);
    WrittenBytes written{charge.Split(WriteCost(offset, part.size())), std::string(part), {}, now};
    // A stream is hashed by its writer, while the bytes are in the processor's cache and the
    // sealer is waiting for the disk.
    if (part.size() == kChunkBytes) written.digest = Sha256(written.bytes);
    auto owner = std::make_shared<const WrittenBytes>(std::move(written));
    pieces.push_back({offset, owner->bytes, std::move(owner)});
    offset += part.size();
    bytes.remove_prefix(part.size());
  }
  return pieces;
}

}  // namespace hotrapfs::objstore
