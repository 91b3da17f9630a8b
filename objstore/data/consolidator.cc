#include "objstore/data/consolidator.h"

#include <utility>

#include "base/log.h"
#include "objstore/data/chunk_io.h"
#include "objstore/data/merge_policy.h"
#include "objstore/data/object_writer.h"

namespace hotrapfs::objstore {
namespace {

// Only bounds memory. A chunk that is left out is queued by its next read.
constexpr size_t kMaxQueuedChunks = 4096;

}  // namespace

void Consolidator::Start() {
  worker_.Start("consolidator", [this] { return Step(); });
}

bool Consolidator::IsWorthRewriting(const Attributes& file, const ChunkMap& chunk) const {
  if (chunk.extents().size() < 2 || chunk.has_lost_data()) return false;
  const Fragmentation measured = Measure(chunk);
  return ShouldConsolidate(measured, CountSlow(rows_.engine(), measured.objects), file.size_bytes);
}

void Consolidator::Queue(ChunkName chunk) {
  const MutexLock lock(mutex_);
  if (queue_.size() < kMaxQueuedChunks && queue_.insert(chunk).second) worker_.Wake();
}

void Consolidator::FinishQueued(absl::FunctionRef<bool()> proceed) {
  const MutexLock rewriting(rewrite_mutex_);
  MutexLock lock(mutex_);
  const std::set<ChunkName> chunks = std::exchange(queue_, {});
  lock.Unlock();
  for (const ChunkName& chunk : chunks) {
    if (!proceed()) return;
    RewriteOrLog(chunk);
  }
}

Worker::Delay Consolidator::Step() {
  const MutexLock rewriting(rewrite_mutex_);
  MutexLock lock(mutex_);
  if (queue_.empty()) return Worker::kUntilWoken;
  const ChunkName chunk = queue_.extract(queue_.begin()).value();
  lock.Unlock();
  RewriteOrLog(chunk);
  return Worker::kAtOnce;
}

// A failure loses nothing: the chunk stays as it was, and the next read queues it again. Only the
// first of several in a row is logged.
void Consolidator::RewriteOrLog(ChunkName chunk) {
  const auto [id, index] = chunk;
  const Status status = Rewrite(id, index);
  if (status.code() == ENOENT || status.code() == ENOSPC) return;
  const bool failed_before = std::exchange(failing_, !status.ok());
  if (failing_ && !failed_before) {
    log::Warning("cannot consolidate a chunk of inode {}: {}", Number(id), status.message());
  }
}

Status Consolidator::Rewrite(InodeId id, uint64_t index) {
  tiering::Engine& engine = rows_.engine();
  ASSIGN_OR_RETURN(const Inode seen, rows_.GetFile(id));
  ASSIGN_OR_RETURN(const ChunkMap before, rows_.GetChunk(seen, index));
  if (!IsWorthRewriting(seen, before)) return {};

  const PackedLayout layout = PackedLayout::Merged(before, {});
  ASSIGN_OR_RETURN(const tiering::Reservation room, engine.Reserve(layout.bytes()));
  std::string scratch;
  ASSIGN_OR_RETURN(const std::string_view bytes,
                   layout.Pack(engine, before, {}, tiering::ReadKind::kBulk, scratch));
  ObjectWriter objects(rows_, verifier_, 1, bytes.size());
  ASSIGN_OR_RETURN(const auto handle, objects.Put(bytes, Sha256(bytes), seen.pinned));
  RETURN_IF_ERROR(objects.Finish());

  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows_, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const file, edit.Change(id));
  ASSIGN_OR_RETURN(const ChunkMap current, rows_.GetChunk(*file, index));
  if (current != before) return {};
  objects.Attach(edit);
  ASSIGN_OR_RETURN(const auto object, objects.Resolve(edit, handle));
  if (!object) return {};
  ChunkMap after = layout.Onto(*object);
  edit.succession().NoteChunkChange(*file, index, before, after, /*overwritten_bytes=*/0);
  edit.ReplaceChunk(*file, index, before, std::move(after));
  edit.MarkMinor();
  return edit.Commit();
}

}  // namespace hotrapfs::objstore
