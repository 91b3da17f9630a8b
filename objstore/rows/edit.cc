#include "objstore/rows/edit.h"

#include <algorithm>
#include <utility>

#include "base/log.h"
#include "objstore/rows/format.h"
#include "objstore/rows/partial_uses.h"
#include "objstore/rows/preallocated.h"

namespace hotrapfs::objstore {
namespace {

// Far below the engine's limit, because every other change waits while an Edit is built.
constexpr uint64_t kFullEditBytes = 64 * kKiB;
// About what Commit will write for an inode or an object.
constexpr uint64_t kPendingRowBytes = 64;

uint64_t Adjusted(uint64_t count, int64_t change) {
  return change >= 0 ? count + change : Excess(count, -change);
}

}  // namespace

Edit::Edit(RowStore& rows, std::unique_ptr<tiering::Transaction> transaction)
    : rows_(&rows),
      transaction_(std::move(transaction)),
      now_(Timestamp::Now(rows.clock())),
      superblock_(rows.superblock()) {}

Result<Edit> Edit::Begin(RowStore& rows, tiering::Intent intent) {
  ASSIGN_OR_RETURN(auto transaction, rows.access().Begin(intent));
  return Edit(rows, std::move(transaction));
}

bool Edit::full() const {
  return row_bytes_ + (inodes_.size() + objects_.size()) * kPendingRowBytes >= kFullEditBytes;
}

void Edit::Put(std::string_view key, std::string_view value) {
  row_bytes_ += key.size() + value.size();
  transaction_->Put(key, value);
}

void Edit::Delete(std::string_view key) {
  row_bytes_ += key.size();
  transaction_->Delete(key);
}

Result<Inode*> Edit::Change(InodeId id) {
  if (const auto known = inodes_.find(id); known != inodes_.end()) return &known->second;
  ASSIGN_OR_RETURN(Inode inode, rows_->GetInode(id));
  if (inode.is_file()) changed_files_.push_back(id);
  return &inodes_.emplace(id, std::move(inode)).first->second;
}

Inode& Edit::Add(Inode inode) {
  const InodeId id{superblock_.next_inode++};
  ++superblock_.inodes;
  inode.id = id;
  inode.generation = rows_->generation_;
  return inodes_.emplace(id, std::move(inode)).first->second;
}

Status Edit::Remove(const Inode& inode) {
  const InodeId id = inode.id;
  ASSIGN_OR_RETURN(const std::vector<Xattr> xattrs, rows_->GetXattrs(inode));
  for (const Xattr& xattr : xattrs) DeleteXattr(id, xattr.name);
  Delete(format::InodeKey(id));
  SetOrphan(id, false);
  --superblock_.inodes;
  inodes_.erase(id);
  return {};
}

void Edit::SetOrphan(InodeId id, bool orphan) {
  if (orphan) {
    Put(format::OrphanKey(id), "");
  } else {
    Delete(format::OrphanKey(id));
  }
}

void Edit::PutEntry(const Entry& entry) {
  Put(format::EntryKey(entry.parent, entry.name), format::EncodeEntry(entry));
  Put(format::ListingKey(entry.parent, entry.cookie), format::EncodeListing(entry));
}

void Edit::DeleteEntry(const Entry& entry) {
  DeleteEntryName(entry);
  Delete(format::ListingKey(entry.parent, entry.cookie));
}

void Edit::DeleteEntryName(const Entry& entry) {
  Delete(format::EntryKey(entry.parent, entry.name));
}

void Edit::PutXattr(Inode& inode, std::string_view name, std::string_view value) {
  inode.has_xattrs = true;
  Put(format::XattrKey(inode.id, name), value);
}

void Edit::DeleteXattr(InodeId id, std::string_view name) { Delete(format::XattrKey(id, name)); }

void Edit::Count(const ChunkMap& chunk, int sign) {
  for (const Extent& extent : chunk.extents()) {
    if (extent.lost()) continue;
    ObjectChange& change = objects_[extent.object];
    change.references += sign;
    if (chunk.pinned()) change.pins += sign;
  }
}

void Edit::TrackOwners(InodeId file, uint64_t index, const ChunkMap& before,
                       const ChunkMap& after) {
  for (const Extent& extent : before.extents()) {
    const ChunkShare share = after.ShareOf(extent.object);
    if (extent.lost() || share >= before.ShareOf(extent.object)) continue;
    objects_[extent.object].reduced.push_back({file, index, share});
  }
  for (const Extent& extent : after.extents()) {
    if (extent.lost()) continue;
    std::optional<ObjectRow>& added = objects_[extent.object].added;
    if (added && !added->owner) added->owner = {file, index, after.ShareOf(extent.object)};
  }
}

void Edit::TrackPartialUses(ChunkName name, const ChunkMap& before, const ChunkMap& after) {
  const ChunkUsage old_usage = UsageOf(before);
  const ChunkUsage new_usage = UsageOf(after);
  for (const ObjectUsage& was : old_usage) {
    const ObjectUsage now = FindUsage(new_usage, was.object);
    if (was.partial() && !now.partial()) Delete(format::PartialUseKey(was.object, name));
    // The other chunks that share the object may need only parts of it.
    if (now.bytes == 0) objects_[was.object].may_need_trim = true;
  }
  for (const ObjectUsage& now : new_usage) {
    const ObjectUsage was = FindUsage(old_usage, now.object);
    if (!now.partial() || now.bytes == was.bytes) continue;
    Put(format::PartialUseKey(now.object, name), "");
    ObjectChange& change = objects_[now.object];
    change.may_need_trim |= now.bytes < was.bytes || change.added.has_value();
  }
}

void Edit::DequeueTrim(ObjectId id) { Delete(format::TrimKey(id)); }

void Edit::ReplaceChunk(Inode& file, uint64_t index, const ChunkMap& before, ChunkMap after) {
  after.set_pinned(file.pinned && !after.empty());
  if (after == before) return;
  Count(before, -1);
  Count(after, +1);
  TrackOwners(file.id, index, before, after);
  TrackPartialUses({file.id, index}, before, after);
  const auto growth = static_cast<int64_t>(after.mapped_bytes() - before.mapped_bytes());
  file.allocated_bytes = Adjusted(file.allocated_bytes, growth);
  superblock_.logical_bytes = Adjusted(superblock_.logical_bytes, growth);
  if (!file.preallocated.empty())
    CountPreallocated(file, FollowChunkChange(file.preallocated, index, before, after));

  if (file.chunk_sum) {
    file.chunk_sum->Remove(index, before);
    file.chunk_sum->Add(index, after);
  }
  if (index == 0) {
    file.first_chunk = std::move(after);
  } else if (after.empty()) {
    Delete(format::ChunkKey(file.id, index));
  } else {
    Put(format::ChunkKey(file.id, index), format::EncodeChunk(after));
  }
}

void Edit::CountPreallocated(Inode& file, int64_t change) {
  file.preallocated_bytes = Adjusted(file.preallocated_bytes, change);
  superblock_.preallocated_bytes = Adjusted(superblock_.preallocated_bytes, change);
  if (file.preallocated_bytes == 0) file.preallocated = {};
}

ObjectId Edit::AddObject(std::string_view bytes, const Digest& digest) {
  const ObjectId id = transaction_->Add(bytes);
  AdoptObject(id, bytes.size(), digest);
  return id;
}

void Edit::AdoptTable(std::unique_ptr<tiering::BulkWriter> table) {
  transaction_->Adopt(std::move(table));
}

void Edit::AdoptObject(ObjectId id, uint32_t size_bytes, const Digest& digest) {
  objects_[id].added = ObjectRow{.digest = digest, .size_bytes = size_bytes};
  ++superblock_.objects;
  superblock_.unique_bytes += size_bytes;
}

Status Edit::ReviveObject(ObjectId id, const ObjectRow& object) {
  ASSIGN_OR_RETURN(const auto live, rows_->FindObject(id));
  if (live) return {};
  ObjectChange& change = objects_[id];
  change.added = ObjectRow{.digest = object.digest, .size_bytes = object.size_bytes};
  change.revived = true;
  return {};
}

Status Edit::Unindex(ObjectId id, const Digest& digest) {
  const Result<std::optional<ObjectId>> indexed = rows_->FindByPrefix(digest);
  if (indexed.code() != EBADMSG) RETURN_IF_ERROR(indexed.status());
  if (indexed.ok() && *indexed == id) Delete(format::HashKey(digest));
  return {};
}

Status Edit::Apply(ObjectId id, const ObjectChange& change) {
  std::optional<ObjectRow> object = change.added;
  if (change.revived) {
    if (change.references <= 0) return {};
    transaction_->Revive(id);
    ++superblock_.objects;
    superblock_.unique_bytes += object->size_bytes;
  }
  if (!object) {
    if (change.references == 0 && change.pins == 0 && change.reduced.empty() &&
        !change.may_need_trim) {
      return {};
    }
    const Result<std::optional<ObjectRow>> stored = rows_->FindObject(id);
    if (stored.code() != EBADMSG) RETURN_IF_ERROR(stored.status());
    if (stored.ok()) object = *stored;
  }
  if (!object) {  // It must stay possible to delete a damaged file.
    log::Error("object {} has no sound row; run 'hotrapfs check --repair'", Number(id));
    return {};
  }

  for (const ObjectOwner& chunk : change.reduced) {
    std::optional<ObjectOwner>& owner = object->owner;
    if (owner && owner->inode == chunk.inode && owner->chunk == chunk.chunk) {
      owner->share = std::min(owner->share, chunk.share);
    }
  }
  const bool was_pinned = object->pins > 0;
  object->references = Adjusted(object->references, change.references);
  object->pins = object->references == 0 ? 0 : Adjusted(object->pins, change.pins);
  if (was_pinned && object->pins == 0) transaction_->Unpin(id, object->size_bytes);
  if (!was_pinned && object->pins > 0) transaction_->Pin(id, object->size_bytes);

  if (object->references > 0) {
    Put(format::ObjectKey(id), format::EncodeObject(*object));
    if (change.added) Put(format::HashKey(object->digest), format::EncodeHash(id));
    if (change.may_need_trim && object->size_bytes > kLeastTrimmedBytes) {
      Put(format::TrimKey(id), format::EncodeTrim(now_));
      queued_trim_ = true;
    }
    return {};
  }
  transaction_->Remove(id);
  superblock_.objects = Excess(superblock_.objects, 1);
  superblock_.unique_bytes = Excess(superblock_.unique_bytes, object->size_bytes);
  if (change.added) return {};
  Delete(format::ObjectKey(id));
  return Unindex(id, object->digest);
}

Status Edit::Commit() {
  for (const auto& [id, change] : objects_) RETURN_IF_ERROR(Apply(id, change));
  for (const auto& [id, inode] : inodes_) Put(format::InodeKey(id), format::EncodeInode(inode));
  const bool totals_changed = superblock_ != rows_->superblock();
  const bool preallocated_changed =
      totals_changed && superblock_.preallocated_bytes != rows_->superblock().preallocated_bytes;
  if (totals_changed) Put(format::SuperblockKey(), format::EncodeSuperblock(superblock_));
  const WriteVersion::Scope committing = rows_->shortcuts_.BeginCommit();
  for (const InodeId id : changed_files_) rows_->shortcuts_.Drop(id);
  RETURN_IF_ERROR(transaction_->Commit());
  if (queued_trim_ && rows_->on_trim_queued_) rows_->on_trim_queued_();
  if (preallocated_changed) rows_->engine().SetPreallocated(superblock_.preallocated_bytes);
  if (totals_changed) {
    const MutexLock lock(rows_->mutex_);
    rows_->superblock_ = superblock_;
  }
  return {};
}

}  // namespace hotrapfs::objstore
