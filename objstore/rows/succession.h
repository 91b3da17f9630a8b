#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <optional>
#include <utility>

#include "base/mutex.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

class RowStore;

// The engine knows objects, and people use files. This tells it which new object takes the place of
// which old one, so that a file keeps its heat when its contents change. It gives only hints, so
// nothing here fails. Call it before the change commits. Thread-safe.
class Succession {
 public:
  explicit Succession(const RowStore& rows) : rows_(rows) {}

  // `file` has the size that it had before the change. `overwritten_bytes` are those of `before`
  // that a program has written over.
  void NoteChunkChange(const Inode& file, uint64_t index, const ChunkMap& before,
                       const ChunkMap& after, uint64_t overwritten_bytes);
  // A truncation drops the chunk, which is likely to be written again in a moment.
  void NoteTruncated(const Inode& file, uint64_t index, const ChunkMap& chunk);
  // A rename gives `heir` the name of `replaced`.
  void NoteReplaced(const Inode& replaced, const Inode& heir);

 private:
  using Chunks = absl::flat_hash_map<std::pair<InodeId, uint64_t>, ObjectId>;

  std::optional<ObjectId> Truncated(InodeId file, uint64_t index) const;
  void NoteNewChunk(const Inode& file, uint64_t index, const ChunkMap& chunk);

  const RowStore& rows_;
  mutable Mutex mutex_;
  // The main object of each chunk that was dropped. When the newer map is full, the older goes.
  Chunks newly_truncated_ GUARDED_BY(mutex_);
  Chunks formerly_truncated_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::objstore
