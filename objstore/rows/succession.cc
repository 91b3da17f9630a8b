#include "objstore/rows/succession.h"

#include <algorithm>
#include <map>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {
namespace {

using Write = tiering::Engine::Write;

// A truncation or a rename passes on the heat of the first 256 MiB, which bounds its time.
constexpr uint64_t kMaxSucceededChunks = 2048;
// Writes follow within seconds, so this covers thousands of saved files a second, in 1 MiB.
constexpr size_t kMaxTruncatedChunks = 14'000;
// Saving a document counts as using it. Writing a nightly dump or a disk image anew does not, or
// they would push out what people read.
constexpr uint64_t kMaxDocumentBytes = 4 * kMiB;

// The object of the longest extent.
std::optional<ObjectId> MainObject(const ChunkMap& chunk) {
  const auto longest =
      std::max_element(chunk.extents().begin(), chunk.extents().end(),
                       [](const Extent& a, const Extent& b) { return a.length < b.length; });
  if (longest == chunk.extents().end() || longest->lost()) return std::nullopt;
  return longest->object;
}

// Visits one extent of each object of `after` that `before` lacks.
void ForEachNewObject(const ChunkMap& before, const ChunkMap& after, const auto& visit) {
  absl::InlinedVector<ObjectId, 2> seen;
  for (const Extent& extent : after.extents()) {
    if (extent.lost() || before.ShareOf(extent.object) != ChunkShare::kNone ||
        std::find(seen.begin(), seen.end(), extent.object) != seen.end()) {
      continue;
    }
    seen.push_back(extent.object);
    visit(extent);
  }
}

void PassToAll(tiering::Engine& engine, ObjectId predecessor, const ChunkMap& chunk, Write write) {
  ForEachNewObject({}, chunk, [&](const Extent& heir) {
    if (heir.object == predecessor) return;
    engine.PassHeat(predecessor, heir.object, heir.object_size, write);
  });
}

}  // namespace

void Succession::NoteChunkChange(const Inode& file, uint64_t index, const ChunkMap& before,
                                 const ChunkMap& after, uint64_t overwritten_bytes) {
  if (before.empty()) return NoteNewChunk(file, index, after);
  // An append is no use of what was there, or a slow download would turn hot.
  const bool streamed = file.size_bytes > kMaxDocumentBytes && overwritten_bytes == kChunkBytes;
  const bool is_use = overwritten_bytes > 0 && !streamed;
  ForEachNewObject(before, after, [&](const Extent& heir) {
    std::optional<ObjectId> predecessor = MainObject(before.Slice(heir.offset, heir.end()));
    if (!predecessor) predecessor = MainObject(before);
    if (!predecessor) return;
    rows_.engine().PassHeat(*predecessor, heir.object, heir.object_size,
                            is_use ? Write::kUse : Write::kNoUse);
  });
}

void Succession::NoteNewChunk(const Inode& file, uint64_t index, const ChunkMap& chunk) {
  std::optional<ObjectId> predecessor = Truncated(file.id, index);
  const bool is_use = predecessor && !Truncated(file.id, ChunkOf(kMaxDocumentBytes));
  if (!predecessor && index > 0) predecessor = Truncated(file.id, index - 1);
  // Only the chunk that follows the old end inherits from it, however much is appended at once.
  if (!predecessor && index > 0 && index == ChunkCount(file.size_bytes)) {
    if (const Result<ChunkMap> last = rows_.GetChunk(file, index - 1); last.ok()) {
      predecessor = MainObject(*last);
    }
  }
  if (!predecessor) return;
  PassToAll(rows_.engine(), *predecessor, chunk, is_use ? Write::kUse : Write::kNoUse);
}

void Succession::NoteTruncated(const Inode& file, uint64_t index, const ChunkMap& chunk) {
  const std::optional<ObjectId> object = MainObject(chunk);
  if (!object || index >= kMaxSucceededChunks) return;
  rows_.engine().KeepHeatForHeir(*object);
  const MutexLock lock(mutex_);
  if (newly_truncated_.size() >= kMaxTruncatedChunks) {
    formerly_truncated_ = std::exchange(newly_truncated_, {});
  }
  newly_truncated_[{file.id, index}] = *object;
}

std::optional<ObjectId> Succession::Truncated(InodeId file, uint64_t index) const {
  const MutexLock lock(mutex_);
  for (const Chunks* chunks : {&newly_truncated_, &formerly_truncated_}) {
    if (const auto found = chunks->find({file, index}); found != chunks->end())
      return found->second;
  }
  return std::nullopt;
}

void Succession::NoteReplaced(const Inode& replaced, const Inode& heir) {
  if (!replaced.is_file() || !heir.is_file()) return;
  std::map<uint64_t, ObjectId> old_objects;
  const auto gather = [&](uint64_t index, const ChunkMap& chunk) {
    if (const auto object = MainObject(chunk)) old_objects[index] = *object;
    return true;
  };
  std::ignore = rows_.ScanChunks(replaced, 0, kMaxSucceededChunks, gather);
  if (old_objects.empty()) return;

  const Write write = heir.size_bytes <= kMaxDocumentBytes ? Write::kUse : Write::kNoUse;
  const auto pass = [&](uint64_t index, const ChunkMap& chunk) {
    auto nearest = old_objects.upper_bound(index);
    if (nearest != old_objects.begin()) --nearest;
    PassToAll(rows_.engine(), nearest->second, chunk, write);
    return true;
  };
  // A file may grow, but a small hot one must not make a huge one hot.
  const uint64_t limit = std::min(2 * ChunkCount(replaced.size_bytes), kMaxSucceededChunks);
  std::ignore = rows_.ScanChunks(heir, 0, limit, pass);
}

}  // namespace hotrapfs::objstore
