#pragma once

#include <cstdint>

#include "objstore/rows/chunk_map.h"

namespace hotrapfs::objstore {

// A checksum of a file's chunk rows, which its inode keeps. It shows that a row has missed a change
// that the inode has seen, and, if only one has, which. Changing a chunk costs no reading of
// others.
struct ChunkSum {
  // The first chunk is in the inode, and does not count.
  void Add(uint64_t index, const ChunkMap& chunk) { Change(index, Hash(chunk)); }
  void Remove(uint64_t index, const ChunkMap& chunk) { Change(index, -Hash(chunk)); }

  // Whether a change of only this chunk could turn one sum into the other.
  bool DiffersAt(const ChunkSum& other, uint64_t index) const {
    return weighted - other.weighted == (plain - other.plain) * static_cast<uint32_t>(index);
  }

  friend bool operator==(const ChunkSum&, const ChunkSum&) = default;

  uint32_t plain = 0;     // of the chunks' hashes
  uint32_t weighted = 0;  // of each hash times its chunk's index

 private:
  static uint32_t Hash(const ChunkMap& chunk) {
    uint64_t hash = 0;
    for (const Extent& extent : chunk.extents()) {
      for (const uint64_t field : {Number(extent.object), uint64_t{extent.offset},
                                   uint64_t{extent.length}, uint64_t{extent.object_offset}}) {
        hash = (hash ^ field ^ hash >> 29) * 0x9e3779b97f4a7c15;
      }
    }
    return hash >> 32;
  }
  void Change(uint64_t index, uint32_t hash) {
    if (index == 0) return;
    plain += hash;
    weighted += hash * static_cast<uint32_t>(index);
  }
};

}  // namespace hotrapfs::objstore
