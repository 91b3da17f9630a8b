#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "objstore/data/chunk_io.h"
#include "objstore/data/consolidator.h"
#include "objstore/data/dirty_files.h"
#include "objstore/data/object_writer.h"

namespace hotrapfs::objstore {

// What a seal works on.
struct SealContext {
  Database& database;
  DirtyFiles& dirty;
  WriteBudget& budget;
  Consolidator& consolidator;
};

// Data that stays dirty because its file's rows are damaged. It holds up no other file.
struct Unsealable {
  Status cause;
  uint64_t bytes = 0;
};

// Stores the claimed pieces of many files in one commit, as one object for each chunk. The slow
// work is done before the Edit begins, and what it assumed is checked again inside.
class SealBatch {
 public:
  explicit SealBatch(const SealContext& context) : context_(context) {}
  // Ends the claims. Pieces that were not committed stay dirty.
  ~SealBatch();
  SealBatch(const SealBatch&) = delete;
  SealBatch& operator=(const SealBatch&) = delete;

  // Claims what fits of a file, within the batch's own limits. Returns where the claim ends, or
  // nothing if there was nothing to claim. A batch takes each file once.
  std::optional<uint64_t> Add(InodeId id, ClaimRequest request);
  bool full() const;

  // Returns the files that another change got in the way of, which the caller may try again.
  Result<std::vector<InodeId>> Commit(Unsealable& unsealable);

 private:
  struct Merge {
    ChunkMap before;
    ChunkMap kept;
    PackedLayout layout;
  };
  struct ChunkJob {
    uint64_t index = 0;
    std::span<const Piece> pieces;
    PackedLayout written;
    std::unique_ptr<Merge> merge;
    ObjectWriter::Handle content = 0;
    ObjectId object{};
  };
  struct FileJob {
    Claim claim;
    bool pinned = false;
    std::vector<ChunkJob> chunks;
    Status damage;
    bool applied = false;
    std::optional<Timestamp> written;
  };

  // Keeps a failure that concerns the one file in its job, and returns any other.
  static Status Confine(FileJob& job, const Status& status);
  Status Plan(FileJob& job);
  Status PlanMerge(const Inode& file, uint64_t file_bytes, ChunkJob& job);
  tiering::Reservation ReserveForMerges();
  Status Store(ObjectWriter& objects, ChunkJob& job, bool pinned);
  Status Apply(Edit& edit, ObjectWriter& objects, FileJob& job);
  static ChunkMap Overlay(const ChunkMap& current, const ChunkJob& job);

  const SealContext context_;
  std::vector<FileJob> files_;
  uint64_t bytes_ = 0;
  uint64_t chunks_ = 0;
  uint64_t merged_bytes_ = 0;
  std::string scratch_;
};

}  // namespace hotrapfs::objstore
