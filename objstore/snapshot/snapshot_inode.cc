#include "objstore/snapshot/snapshot_inode.h"

#include <algorithm>

#include "objstore/data/chunk_io.h"
#include "objstore/rules/names.h"

namespace hotrapfs::objstore {

Result<SnapshotInode> SnapshotInode::Load(std::shared_ptr<const RowStore> rows, InodeId id) {
  ASSIGN_OR_RETURN(Inode inode, rows->GetInode(StoredId(id)));
  return SnapshotInode(std::move(rows), SlotOf(id), std::move(inode));
}

Attributes SnapshotInode::attributes() const {
  Attributes shown = static_cast<const Attributes&>(inode_);
  shown.id = IdInSlot(slot_, inode_.id);
  shown.preallocated_bytes = 0;  // that room is the live file's
  return shown;
}

InodeId SnapshotInode::parent() const {
  return inode_.id == kRootInode ? kSnapshotDirectory : IdInSlot(slot_, inode_.parent);
}

Result<InodeId> SnapshotInode::Find(std::string_view name) const {
  ASSIGN_OR_RETURN(const Entry entry, GetEntry(*rows_, inode_.id, name));
  if (StoredId(entry.id) != entry.id) return Status(EOVERFLOW);
  return IdInSlot(slot_, entry.id);
}

Status SnapshotInode::List(uint64_t first_cookie,
                           absl::FunctionRef<bool(const Entry&)> visit) const {
  Status status;
  status.Update(rows_->ScanEntries(inode_, first_cookie, [&](Entry entry) {
    if (StoredId(entry.id) != entry.id) status = Status(EOVERFLOW);
    entry.id = IdInSlot(slot_, entry.id);
    return status.ok() && visit(entry);
  }));
  return status;
}

Result<size_t> SnapshotInode::Read(uint64_t offset, std::span<char> out) const {
  RETURN_IF_ERROR(RequireFile(inode_));
  out = out.first(std::min<uint64_t>(out.size(), Excess(inode_.size_bytes, offset)));
  std::fill(out.begin(), out.end(), '\0');
  for (size_t done = 0; done < out.size();) {
    const uint64_t index = ChunkOf(offset + done);
    const ChunkRange range = RangeInChunk(index, offset, offset + out.size());
    ASSIGN_OR_RETURN(const ChunkMap chunk, rows_->GetChunk(inode_, index));
    const Status fetched =
        FetchExtents(rows_->engine(), chunk.Slice(range.first, range.limit), range.first,
                     out.subspan(done, range.limit - range.first), tiering::ReadKind::kSnapshot);
    if (fetched.code() == ENOENT || fetched.code() == ERANGE) {
      RETURN_IF_ERROR(rows_->GetInode(inode_.id).status());  // the snapshot may just have gone
      return Error(EBADMSG, "its data in the snapshot is lost: {}", fetched.message());
    }
    RETURN_IF_ERROR(fetched);
    done += range.limit - range.first;
  }
  return out.size();
}

Result<SnapshotInode::Part> SnapshotInode::LoadPart(uint64_t offset, uint64_t length) const {
  RETURN_IF_ERROR(RequireFile(inode_));
  Part part{.length = std::min(length, Excess(inode_.size_bytes, offset))};
  if (part.length == 0) return part;
  ASSIGN_OR_RETURN(part.chunks, LoadChunks(*rows_, inode_, offset, &part.length));
  for (const auto& [index, chunk] : part.chunks) {
    for (const Extent& extent : chunk.extents()) {
      if (extent.lost() || part.objects.contains(extent.object)) continue;
      ASSIGN_OR_RETURN(const auto object, rows_->FindObject(extent.object));
      if (!object)
        return Error(EBADMSG, "object {} has no row in the snapshot", Number(extent.object));
      part.objects.emplace(extent.object, *object);
    }
  }
  return part;
}

}  // namespace hotrapfs::objstore
