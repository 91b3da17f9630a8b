#include "objstore/data/seal_batch.h"

#include <algorithm>
#include <utility>

#include "objstore/data/merge_policy.h"

namespace hotrapfs::objstore {
namespace {

// Keeps the rows of a commit under about 1 MiB.
constexpr uint64_t kMaxChunksPerSeal = 4096;

}  // namespace

SealBatch::~SealBatch() {
  for (const FileJob& job : files_) context_.dirty.Release(job.lease);
}

Result<std::optional<uint64_t>> SealBatch::Add(InodeId id, LeaseRequest request) {
  request.max_bytes = context_.rows.engine().bulk_bytes() - bytes_;
  request.max_chunks = kMaxChunksPerSeal - chunks_;
  ASSIGN_OR_RETURN(std::optional<SealLease> lease, context_.dirty.Lease(id, request));
  if (!lease) return std::nullopt;
  bytes_ += lease->bytes;
  chunks_ += lease->chunks;
  files_.push_back({.lease = *std::move(lease)});
  return files_.back().lease.limit;
}

bool SealBatch::full() const {
  return bytes_ >= context_.rows.engine().bulk_bytes() || chunks_ >= kMaxChunksPerSeal;
}

Status SealBatch::ConfineDamage(FileJob& job, const Status& status) {
  if (status.code() != EBADMSG) return status;
  job.damage = status;
  job.chunks.clear();
  return {};
}

Status SealBatch::Plan(FileJob& job) {
  const Result<Inode> file = context_.rows.GetFile(job.lease.id);
  if (file.code() == ENOENT) {
    context_.dirty.Discard(job.lease.id);
    return {};
  }
  RETURN_IF_ERROR(file.status());
  job.pinned = file->pinned;
  const uint64_t file_bytes = std::max(file->size_bytes, job.lease.pieces.back().end());
  for (std::span<const Piece> rest = job.lease.pieces; !rest.empty();) {
    const uint64_t index = ChunkOf(rest[0].offset);
    size_t count = 1;
    while (count < rest.size() && ChunkOf(rest[count].offset) == index) ++count;
    job.chunks.push_back({index, rest.first(count), PackedLayout::Of(rest.first(count))});
    RETURN_IF_ERROR(PlanMerge(*file, file_bytes, job.chunks.back()));
    rest = rest.subspan(count);
  }
  return {};
}

Status SealBatch::PlanMerge(const Inode& file, uint64_t file_bytes, ChunkJob& job) {
  if (job.written.bytes() == kChunkBytes || merged_bytes_ >= context_.budget.merge_bytes()) {
    return {};
  }
  ASSIGN_OR_RETURN(ChunkMap before, context_.rows.GetChunk(file, job.index));
  ChunkMap kept = before;
  for (const ChunkRange& range : job.written.ranges()) kept.Erase(range.first, range.limit);
  const Fragmentation measured = Measure(kept);
  if (!ShouldMergeAtSeal(measured, job.written.bytes(), job.written.ranges().size(), file_bytes) ||
      CountSlow(context_.rows.engine(), measured.objects) > 0) {
    return {};
  }
  PackedLayout layout = PackedLayout::Merged(kept, job.written);
  merged_bytes_ += layout.bytes() - job.written.bytes();
  job.merge = std::make_unique<Merge>(Merge{std::move(before), std::move(kept), std::move(layout)});
  return {};
}

// Writers reserved only their own bytes. A store with no room for more does without merges.
tiering::Reservation SealBatch::ReserveForMerges() {
  if (merged_bytes_ == 0) return {};
  if (auto room = context_.rows.engine().TryReserve(merged_bytes_)) return *std::move(room);
  merged_bytes_ = 0;
  for (FileJob& file : files_) {
    for (ChunkJob& job : file.chunks) job.merge.reset();
  }
  return {};
}

Status SealBatch::Store(ObjectWriter& objects, ChunkJob& job, bool pinned) {
  tiering::Engine& engine = context_.rows.engine();
  constexpr auto kKind = tiering::ReadKind::kFastOnly;
  std::string_view bytes;
  if (job.merge != nullptr) {
    const auto merged =
        job.merge->layout.Pack(engine, job.merge->kept, job.pieces, kKind, scratch_);
    if (merged.ok()) {
      bytes = *merged;
    } else {  // The old data has left the fast tier, or is damaged. The new needs none of it.
      job.merge.reset();
    }
  }
  if (job.merge == nullptr) {
    ASSIGN_OR_RETURN(bytes, job.written.Pack(engine, {}, job.pieces, kKind, scratch_));
  }
  const Piece& piece = job.pieces.front();
  const bool hashed = piece.owner->digest && piece.bytes.size() == piece.owner->bytes.size();
  ASSIGN_OR_RETURN(job.content,
                   objects.Put(bytes, hashed ? *piece.owner->digest : Sha256(bytes), pinned));
  return {};
}

ChunkMap SealBatch::Overlay(const ChunkMap& current, const ChunkJob& job) {
  ChunkMap packed = (job.merge != nullptr ? job.merge->layout : job.written).Onto(job.object);
  if (job.merge != nullptr && job.merge->before == current) return packed;
  // If the chunk has changed since it was merged, only the new bytes of the object are good.
  ChunkMap after = current;
  for (const ChunkRange& range : job.written.ranges()) {
    after.Insert(packed.Slice(range.first, range.limit).extents().front());
  }
  return after;
}

Status SealBatch::Apply(Edit& edit, ObjectWriter& objects, FileJob& job) {
  if (!job.damage.ok() || !context_.dirty.IsValid(job.lease)) return {};
  for (ChunkJob& chunk : job.chunks) {
    ASSIGN_OR_RETURN(const auto object, objects.Resolve(edit, chunk.content));
    if (!object) return {};
    chunk.object = *object;
  }
  const Result<Inode*> found = edit.Change(job.lease.id);
  if (found.code() == ENOENT) return {};
  RETURN_IF_ERROR(found.status());
  Inode& file = **found;

  // All is read before anything is changed, so that a failure leaves the Edit fit to commit.
  absl::InlinedVector<ChunkMap, 1> maps;
  for (const ChunkJob& chunk : job.chunks) {
    ASSIGN_OR_RETURN(maps.emplace_back(), context_.rows.GetChunk(file, chunk.index));
  }
  for (size_t i = 0; i < maps.size(); ++i) {
    const ChunkJob& chunk = job.chunks[i];
    const ChunkMap& current = maps[i];
    ChunkMap after = Overlay(current, chunk);
    if (HasFarTooManyExtents(after)) fragmented_.push_back({file.id, chunk.index});
    const uint64_t overwritten_bytes =
        Excess(current.mapped_bytes() + chunk.written.bytes(), after.mapped_bytes());
    edit.succession().NoteChunkChange(file, chunk.index, current, after, overwritten_bytes);
    edit.ReplaceChunk(file, chunk.index, current, std::move(after));
  }
  file.size_bytes = std::max(file.size_bytes, job.lease.pieces.back().end());
  // Asked only now, because an mtime that has been set since the lease must win.
  job.written = context_.dirty.Summarize(file.id).written;
  if (job.written) file.MarkWritten(*job.written);
  job.applied = true;
  return {};
}

Result<std::vector<InodeId>> SealBatch::Commit(Unsealable& unsealable) {
  std::vector<InodeId> conflicted;
  if (files_.empty()) return conflicted;
  for (FileJob& job : files_) RETURN_IF_ERROR(ConfineDamage(job, Plan(job)));
  const tiering::Reservation merge_room = ReserveForMerges();

  ObjectWriter objects(context_.rows, context_.verifier, chunks_, bytes_ + merged_bytes_);
  for (FileJob& file : files_) {
    if (!context_.dirty.IsValid(file.lease)) continue;  // nor will it ever again
    for (ChunkJob& job : file.chunks) RETURN_IF_ERROR(Store(objects, job, file.pinned));
  }
  RETURN_IF_ERROR(objects.Finish());

  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(context_.rows, tiering::Intent::kKeep));
  objects.Attach(edit);
  for (FileJob& job : files_) RETURN_IF_ERROR(ConfineDamage(job, Apply(edit, objects, job)));
  RETURN_IF_ERROR(edit.Commit());
  for (const ChunkName& chunk : fragmented_) context_.consolidator.Queue(chunk);
  for (const FileJob& job : files_) {
    if (job.applied) {
      if (job.written) context_.dirty.ClearWriteTime(job.lease.id, *job.written);
      context_.dirty.DropSealed(job.lease);
    } else if (!job.damage.ok()) {
      unsealable.cause.Update(job.damage);
      unsealable.bytes += job.lease.bytes;
    } else {
      conflicted.push_back(job.lease.id);
    }
  }
  return conflicted;
}

}  // namespace hotrapfs::objstore
