#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>

#include "objstore/basics/types.h"
#include "tiering/fingerprint.h"
#include "tiering/object_id.h"

namespace hotrapfs::objstore {

using tiering::Fingerprint;
using tiering::ObjectId;

static_assert(kChunkBytes <= tiering::kMaxObjectBytes, "a whole chunk is one object");

constexpr uint64_t ChunkOf(uint64_t offset) { return offset / kChunkBytes; }
constexpr uint64_t ChunkStart(uint64_t index) { return index * kChunkBytes; }
// How many chunks the first `bytes` of a file touch.
constexpr uint64_t ChunkCount(uint64_t bytes) { return ChunkOf(bytes + kChunkBytes - 1); }

// No object has this id. An extent that names it is data that a repair found lost: reading it
// fails.
inline constexpr ObjectId kLostObject{0};

// An object, and what vouches for its content.
struct ObjectRef {
  ObjectId id{};
  Fingerprint fingerprint = Fingerprint::kUnknown;
};

// A run of a chunk's bytes, and where an object has them.
struct Extent {
  uint32_t offset = 0;  // in the chunk
  uint32_t length = 0;
  ObjectId object{};
  uint32_t object_offset = 0;
  uint32_t object_size = 0;
  Fingerprint fingerprint = Fingerprint::kUnknown;  // unknown if format 1 wrote the extent

  // All of an object, at the start of a chunk.
  static Extent WholeOf(ObjectRef whole, uint32_t size_bytes) {
    return {0, size_bytes, whole.id, 0, size_bytes, whole.fingerprint};
  }
  static Extent Lost(uint32_t first, uint32_t limit) {
    return {first, limit - first, kLostObject, 0, limit - first};
  }

  bool lost() const { return object == kLostObject; }
  uint32_t end() const { return offset + length; }
  // The part in [first, limit), which must overlap it.
  Extent Slice(uint32_t first, uint32_t limit) const;
  friend bool operator==(const Extent&, const Extent&) = default;
};

// How much of a chunk one object holds. The numbers are stored.
enum class ChunkShare : uint8_t {
  kNone = 0,
  kPart = 1,
  kAll = 2,  // the chunk is the whole object and nothing else, so the object alone can restore it
};

// The extents of one chunk of a file, in order and without overlaps. The rest of it is holes.
class ChunkMap {
 public:
  using Extents = absl::InlinedVector<Extent, 1>;

  const Extents& extents() const { return extents_; }
  bool empty() const { return extents_.empty(); }
  uint64_t mapped_bytes() const;
  bool has_lost_data() const;
  ChunkShare ShareOf(ObjectId object) const;

  // Replaces whatever the extent covers.
  void Insert(const Extent& extent);
  // Makes [first, limit) a hole.
  void Erase(uint32_t first, uint32_t limit);
  ChunkMap Slice(uint32_t first, uint32_t limit) const;

  // Whether these extents count as pins of their objects. It follows the inode's flag, but is kept
  // for each chunk, so that a file of any size can be pinned in small transactions.
  bool pinned() const { return pinned_; }
  void set_pinned(bool pinned) { pinned_ = pinned; }

  friend bool operator==(const ChunkMap&, const ChunkMap&) = default;

 private:
  // The position of the first extent that ends after `offset`.
  size_t Find(uint32_t offset) const;

  Extents extents_;
  bool pinned_ = false;
};

// The part of the file's range [first, limit) that lies in a chunk, as offsets in that chunk.
struct ChunkRange {
  uint32_t first = 0;
  uint32_t limit = 0;
};
ChunkRange RangeInChunk(uint64_t index, uint64_t first, uint64_t limit);

}  // namespace hotrapfs::objstore
