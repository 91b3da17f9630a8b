#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>

#include "objstore/rows/chunk_map.h"

// A chunk makes a *partial use* of an object if it leaves a good part of it out. Each such use has
// a row, so that an object which only they keep alive can be trimmed for all of them at once. An
// object that may have come to that is on the *trim queue*. Edit keeps both kinds of row. They are
// only hints: the Trimmer believes the chunks and the object's count of references.
namespace hotrapfs::objstore {

// Less is not worth a read of the slow disk.
inline constexpr uint64_t kLeastTrimmedBytes = 4 * kKiB;

// Once a third is dead. Then trimming writes at most two bytes for each that it frees.
constexpr bool IsWorthTrimming(uint64_t live_bytes, uint64_t object_bytes) {
  const uint64_t dead_bytes = Excess(object_bytes, live_bytes);
  return live_bytes > 0 && dead_bytes >= kLeastTrimmedBytes && 3 * dead_bytes >= object_bytes;
}

// How much of one object a chunk uses.
struct ObjectUsage {
  bool partial() const { return IsWorthTrimming(bytes, object_size); }

  ObjectId object{};
  uint32_t object_size = 0;
  uint32_t bytes = 0;
};
using ChunkUsage = absl::InlinedVector<ObjectUsage, 4>;  // in order of object

ChunkUsage UsageOf(const ChunkMap& chunk);
// Of no bytes, if the chunk does not use the object.
ObjectUsage FindUsage(const ChunkUsage& usage, ObjectId object);

}  // namespace hotrapfs::objstore
