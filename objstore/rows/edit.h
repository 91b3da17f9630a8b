#pragma once

#include <absl/container/inlined_vector.h>

#include <map>
#include <memory>
#include <string_view>

#include "base/status.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// One atomic change to the rows and objects. The caller changes inodes and chunks, and the Edit
// updates what follows from that: the objects' owners and counts, the hash index (which
// finds an object by its SHA-256), partial uses, allocated bytes and the superblock.
//
// An Edit is also the store's write lock: Begin waits until the previous one is destroyed. The
// RowStore does not show its changes before Commit, so change each entry, xattr and chunk at most
// once. Inodes may be changed again.
class Edit {
 public:
  static Result<Edit> Begin(RowStore& rows, tiering::Intent intent);

  const RowStore& rows() const { return *rows_; }
  Succession& succession() { return rows_->succession(); }
  // The time of this change.
  Timestamp now() const { return now_; }
  // Whether a job of many steps should commit, and go on in another Edit.
  bool full() const;

  // The inode, which Commit writes back. The pointer lasts as long as the Edit.
  Result<Inode*> Change(InodeId id);
  // Gives a new inode its number and generation.
  Inode& Add(Inode inode);
  // Removes an orphan that has no data left, with its xattrs.
  Status Remove(const Inode& inode);
  void SetOrphan(InodeId id, bool orphan);

  void PutEntry(const Entry& entry);
  void DeleteEntry(const Entry& entry);
  // Leaves the entry's cookie for another name.
  void DeleteEntryName(const Entry& entry);

  void PutXattr(Inode& inode, std::string_view name, std::string_view value);
  void DeleteXattr(InodeId id, std::string_view name);

  // `before` is what the chunk holds now. The new map is pinned if the file is.
  void ReplaceChunk(Inode& file, uint64_t index, const ChunkMap& before, ChunkMap after);
  // Changes the count of the file's preallocated bytes, after a change to its ranges.
  void CountPreallocated(Inode& file, int64_t change);

  // New objects. Commit removes those that no chunk has come to use.
  ObjectId AddObject(std::string_view bytes, const Digest& digest);
  void AdoptTable(std::unique_ptr<tiering::BulkWriter> table);
  void AdoptObject(ObjectId id, uint32_t size_bytes, const Digest& digest);
  // Lets chunks use an object of a snapshot, whose row there is `object`. If the live store has
  // removed it, Commit brings it back.
  Status ReviveObject(ObjectId id, const ObjectRow& object);
  // Keeps new data from being matched with this object.
  Status Unindex(ObjectId id, const Digest& digest);

  // Takes an object off the trim queue. See partial_uses.h.
  void DequeueTrim(ObjectId id);

  // For housekeeping that is not worth a safepoint: see tiering::Transaction::MarkMinor.
  void MarkMinor() { transaction_->MarkMinor(); }
  Status Commit();

 private:
  struct ObjectChange {
    int64_t references = 0;
    int64_t pins = 0;
    std::optional<ObjectRow> added;
    bool revived = false;  // `added` is one that the engine still holds
    bool may_need_trim = false;
    // The chunks that now have less of the object. One of them may be its owner.
    absl::InlinedVector<ObjectOwner, 1> reduced;
  };

  Edit(RowStore& rows, std::unique_ptr<tiering::Transaction> transaction);

  void Put(std::string_view key, std::string_view value);
  void Delete(std::string_view key);
  void Count(const ChunkMap& chunk, int sign);
  void TrackOwners(InodeId file, uint64_t index, const ChunkMap& before, const ChunkMap& after);
  void TrackPartialUses(ChunkName name, const ChunkMap& before, const ChunkMap& after);
  Status Apply(ObjectId id, const ObjectChange& change);

  RowStore* rows_;
  std::unique_ptr<tiering::Transaction> transaction_;
  Timestamp now_;
  Superblock superblock_;
  std::map<InodeId, Inode> inodes_;
  absl::InlinedVector<InodeId, 4> changed_files_;  // those that were removed too
  std::map<ObjectId, ObjectChange> objects_;
  uint64_t row_bytes_ = 0;
  bool queued_trim_ = false;
};

}  // namespace hotrapfs::objstore
