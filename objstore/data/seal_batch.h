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
  RowStore& rows;
  DirtyFiles& dirty;
  WriteBudget& budget;
  Consolidator& consolidator;
  ShareVerifier& verifier;
};

// Data that stays dirty because its file's rows are damaged. It holds up no other file.
struct Unsealable {
  Status cause;
  uint64_t bytes = 0;
};

// Stores the dirty pieces of many files in one commit, as one object for each chunk. Add leases the
// pieces. Commit packs, hashes and writes them before it begins its Edit, so that other changes do
// not wait for that. Inside the Edit it checks that the leases and matched objects are still valid.
class SealBatch {
 public:
  explicit SealBatch(const SealContext& context) : context_(context) {}
  // Ends the leases. Pieces that were not committed stay dirty.
  ~SealBatch();
  SealBatch(const SealBatch&) = delete;
  SealBatch& operator=(const SealBatch&) = delete;

  // Leases what fits of a file, within the batch's own limits. Returns where the lease ends, or
  // nothing if there was nothing to lease. A batch takes each file once.
  Result<std::optional<uint64_t>> Add(InodeId id, LeaseRequest request);
  bool full() const;

  // Returns the files that another change got in the way of, which the caller may try again.
  Result<std::vector<InodeId>> Commit(Unsealable& unsealable);

 private:
  // A chunk's old data, when it is rewritten into the new object too: see merge_policy.h.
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
    ObjectRef object;
  };
  struct FileJob {
    SealLease lease;
    bool pinned = false;
    std::vector<ChunkJob> chunks;
    Status damage;
    bool applied = false;
    std::optional<Timestamp> written;
  };

  // Damage to one file's rows is noted in its job, and the batch goes on. Returns other failures.
  static Status ConfineDamage(FileJob& job, const Status& status);
  Status Plan(FileJob& job);
  Status PlanMerge(const Inode& file, uint64_t file_bytes, ChunkJob& job);
  tiering::Reservation ReserveForMerges();
  Status Store(ObjectWriter& objects, ChunkJob& job, bool pinned);
  Status Apply(Edit& edit, ObjectWriter& objects, FileJob& job);
  static ChunkMap Overlay(const ChunkMap& current, const ChunkJob& job);

  const SealContext context_;
  std::vector<FileJob> files_;
  std::vector<ChunkName> fragmented_;  // to be rewritten once the commit has made them so
  uint64_t bytes_ = 0;
  uint64_t chunks_ = 0;
  uint64_t merged_bytes_ = 0;
  std::string scratch_;
};

}  // namespace hotrapfs::objstore
