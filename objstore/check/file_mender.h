#pragma once

#include <map>
#include <optional>
#include <span>

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {

// A sound object whose row says that a chunk of the file uses it.
struct OwnedObject {
  ObjectId id{};
  ObjectRow row;
};

// Makes the rows of one regular file agree, given that any of them may be missing or older than the
// others. It has three sources: the inode, the chunk rows, and the rows of the objects that the
// file owns. What they cannot establish becomes lost extents, so that a read fails rather than
// give zeros or old bytes. docs/format-rows.md has the rules as a table.
class FileMender {
 public:
  // `stored` is the file's inode, if that survives.
  FileMender(CheckContext& context, CheckFacts& facts, InodeId id, std::optional<Inode> stored)
      : context_(context), facts_(facts), id_(id), stored_(std::move(stored)) {}

  // `owned` is in order of id.
  Status Run(std::span<const OwnedObject> owned);

 private:
  Status LoadChunks();
  Status KeepWhatIsSound(uint64_t index, const ChunkMap& chunk);
  Result<bool> OwnsObject(uint64_t index, ObjectId id);
  Status TakeBack(const OwnedObject& object);
  void Place(uint64_t index, const Extent& extent);
  bool lacks_bytes() const;
  bool has_data() const;
  void MarkStaleChunksLost();
  void MarkGapsLost(uint64_t first, uint64_t max_chunks);
  void KeepCopyAsFound();
  // Gives `file`, which has these chunk rows so far, the chunks of `after_`.
  void Write(Inode file, const std::map<uint64_t, ChunkMap>& rows);
  void Describe();

  CheckContext& context_;
  CheckFacts& facts_;
  const InodeId id_;
  const std::optional<Inode> stored_;
  const uint64_t stored_size_ = stored_ ? stored_->size_bytes : 0;

  std::map<uint64_t, ChunkMap> before_;
  std::map<uint64_t, ChunkMap> after_;
  uint64_t size_bytes_ = stored_size_;
  uint64_t accounted_bytes_ = 0;  // of the allocated bytes that the inode counts
  bool outgrown_ = false;         // chunk rows go on past the inode's size
  bool stale_ = false;            // an object is newer than the chunk that should use it
  bool newly_lost_ = false;
  std::optional<InodeId> copy_;            // see KeepCopyAsFound
  std::optional<uint64_t> unmarked_from_;  // where MarkGapsLost gave up
};

}  // namespace hotrapfs::objstore
