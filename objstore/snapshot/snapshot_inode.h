#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <span>

#include "objstore/rows/file_ranges.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// An inode of a snapshot, as the store's callers know it, is kFirstSnapshotInode with the
// snapshot's slot above this many bits of the number that it had in the live store.
inline constexpr int kSnapshotInodeBits = 40;
static_assert(uint64_t{tiering::kSnapshotSlots} << kSnapshotInodeBits == kFirstSnapshotInode);

constexpr uint32_t SlotOf(InodeId id) {
  return (Number(id) - kFirstSnapshotInode) >> kSnapshotInodeBits;
}
// The number that the snapshot's rows use.
constexpr InodeId StoredId(InodeId id) {
  return InodeId{Number(id) % (uint64_t{1} << kSnapshotInodeBits)};
}
constexpr InodeId IdInSlot(uint32_t slot, InodeId stored) {
  return InodeId{kFirstSnapshotInode | uint64_t{slot} << kSnapshotInodeBits | Number(stored)};
}

// One inode of one snapshot, and the rows that it is read from. Each call may wait for the slow
// disk, so hold no Edit. Reading leaves no trace: no heat, no access time and no lookup.
class SnapshotInode {
 public:
  // A step's worth of a file, for a copy out of the snapshot.
  struct Part {
    uint64_t length = 0;  // none at the end of the file
    Chunks chunks;
    std::map<ObjectId, ObjectRow> objects;
  };

  static Result<SnapshotInode> Load(std::shared_ptr<const RowStore> rows, InodeId id);

  const RowStore& rows() const { return *rows_; }
  // With the numbers that rows() uses.
  const Inode& stored() const { return inode_; }
  // With the number that callers know.
  Attributes attributes() const;

  // For a directory. These give the numbers that callers know.
  InodeId parent() const;
  Result<InodeId> Find(std::string_view name) const;
  Status List(uint64_t first_cookie, absl::FunctionRef<bool(const Entry&)> visit) const;

  // For a regular file. Read is as that of Files.
  Result<size_t> Read(uint64_t offset, std::span<char> out) const;
  Result<Part> LoadPart(uint64_t offset, uint64_t length) const;

 private:
  SnapshotInode(std::shared_ptr<const RowStore> rows, uint32_t slot, Inode inode)
      : rows_(std::move(rows)), slot_(slot), inode_(std::move(inode)) {}

  std::shared_ptr<const RowStore> rows_;
  uint32_t slot_;
  Inode inode_;
};

}  // namespace hotrapfs::objstore
