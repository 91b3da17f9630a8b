#include "objstore/prefetch/stream.h"

#include <algorithm>

#include "base/blocking.h"

namespace hotrapfs::objstore {
namespace {

constexpr uint64_t kFirstBatchBytes = kMiB;
constexpr uint64_t kFirstBatchChunks = kFirstBatchBytes / kChunkBytes;
// The kernel sends several reads of a file at once, and they may overtake each other.
constexpr uint64_t kSlackChunks = 16;

constexpr size_t kFirstBatchFiles = 16;
// Looking this many up holds the reader for about as long as the disk needs for them.
constexpr size_t kMostBatchFiles = 4096;
// Files grow faster than bytes, since tiny ones waste little.
constexpr size_t kFileGrowth = 4;
constexpr uint64_t kGrowth = 2;

// Appends the cold objects of the chunks [first, limit), and returns their bytes.
uint64_t AppendColdObjects(const RowStore& rows, const Inode& file, uint64_t first, uint64_t limit,
                           std::vector<ObjectId>& objects) {
  uint64_t bytes = 0;
  // Whoever reads a chunk that is damaged will hear of it.
  std::ignore = rows.ScanChunks(file, first, limit, [&](uint64_t, const ChunkMap& chunk) {
    for (const Extent& extent : chunk.extents()) {
      const bool listed = !objects.empty() && objects.back() == extent.object;
      if (listed || rows.engine().Where(extent.object) == tiering::Tier::kFast) continue;
      objects.push_back(extent.object);
      bytes += extent.object_size;
    }
    return true;
  });
  return bytes;
}

}  // namespace

void Batches::Add(tiering::Engine& engine, std::span<const ObjectId> objects, uint64_t bytes) {
  if (batches_.size() == kBatchesPerStream) {
    bytes_ -= batches_.front().second;
    batches_.pop_front();
  }
  batches_.emplace_back(engine.Prefetch(objects), bytes);
  bytes_ += bytes;
}

FileStream::FileStream(const RowStore& rows, const Inode& file, uint64_t first, uint64_t limit)
    : rows_(&rows), file_(file.id), reached_(limit), announced_(limit) {
  if (limit - first > 1) Announce(file, first, limit);
}

bool FileStream::Continues(InodeId file, uint64_t chunk) const {
  if (file != file_) return false;
  if (!confirmed()) return chunk + 1 >= reached_ && chunk <= reached_;
  return chunk + kSlackChunks >= reached_ && chunk < announced_ + kSlackChunks;
}

void FileStream::NoteRead(const Inode& file, uint64_t limit, uint64_t most_batch_bytes) {
  if (limit <= reached_) return;
  reached_ = limit;
  finished_ = limit >= ChunkCount(file.size_bytes);
  if (confirmed() && reached_ <= batch_start_) return;
  const uint64_t most_chunks = std::max<uint64_t>(most_batch_bytes / kChunkBytes, 1);
  batch_chunks_ = std::min(confirmed() ? batch_chunks_ * kGrowth : kFirstBatchChunks, most_chunks);
  batch_start_ = std::max(announced_, reached_);
  if (announced_ < ChunkCount(file.size_bytes))
    Announce(file, announced_, batch_start_ + batch_chunks_);
}

void FileStream::Announce(const Inode& file, uint64_t first, uint64_t limit) {
  AboutToBlock();
  std::vector<ObjectId> objects;
  const uint64_t bytes = AppendColdObjects(*rows_, file, first, limit, objects);
  batches_.Add(rows_->engine(), objects, bytes);
  announced_ = limit;
}

DirectoryStream::DirectoryStream(const RowStore& rows, ListingCursor cursor, const Inode& file,
                                 uint64_t expected_bytes, uint64_t most_batch_bytes)
    : rows_(&rows),
      cursor_(std::move(cursor)),
      batch_files_(expected_bytes > 0 ? kMostBatchFiles : kFirstBatchFiles),
      batch_bytes_(std::max(kFirstBatchBytes, kGrowth * expected_bytes)),
      last_read_(file.id),
      last_announced_(file.id) {
  Announce(&file, most_batch_bytes);
}

bool DirectoryStream::Expects(InodeId file) const {
  return std::any_of(files_.begin(), files_.end(),
                     [file](const auto& batch) { return batch.contains(file); });
}

void DirectoryStream::NoteRead(InodeId file, uint64_t most_batch_bytes) {
  if (std::exchange(last_read_, file) == file) return;
  if (cursor_.at_end() || !files_.back().contains(file)) return;
  if (reads_until_next_-- == 0) Announce(nullptr, most_batch_bytes);
}

void DirectoryStream::Announce(const Inode* first, uint64_t most_bytes) {
  AboutToBlock();
  if (files_.size() == kBatchesPerStream) files_.pop_front();
  absl::flat_hash_set<InodeId>& files = files_.emplace_back();
  std::vector<ObjectId> objects;
  uint64_t bytes = 0;
  const auto add = [&](const Inode& file) {
    const uint64_t cold_bytes = AppendColdObjects(*rows_, file, 0, UINT64_MAX, objects);
    if (cold_bytes > 0) files.insert(last_announced_ = file.id);
    bytes += cold_bytes;
  };
  if (first != nullptr) add(*first);
  size_t seen = 0;
  cursor_.Advance(*rows_, [&](InodeId id) {
    const Result<Inode> file = rows_->GetFile(id);
    if (file.ok() && file->size_bytes <= kSmallFileBytes) add(*file);
    return ++seen < kMostBatchFiles && files.size() < batch_files_ &&
           bytes < std::min(batch_bytes_, most_bytes);
  });
  // A stream at full size keeps a whole batch ahead, so that the disk is never idle.
  reads_until_next_ = batch_bytes_ < most_bytes ? files.size() / 2 : 0;
  batch_files_ = std::min(batch_files_ * kFileGrowth, kMostBatchFiles);
  batch_bytes_ = std::min(batch_bytes_ * kGrowth, most_bytes);
  announced_bytes_ += bytes;
  batches_.Add(rows_->engine(), objects, bytes);
}

}  // namespace hotrapfs::objstore
