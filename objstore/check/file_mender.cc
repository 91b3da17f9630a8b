#include "objstore/check/file_mender.h"

#include <unistd.h>

#include "base/text.h"
#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

// Each chunk that is marked lost takes a row, and a sparse file can have 2^46 empty ones.
constexpr uint64_t kMaxHolesMarked = 64 * kGiB / kChunkBytes;

ObjectId NewestObject(const ChunkMap& chunk) {
  ObjectId newest{};
  for (const Extent& extent : chunk.extents()) newest = std::max(newest, extent.object);
  return newest;
}

ChunkSum SumOf(const std::map<uint64_t, ChunkMap>& chunks) {
  ChunkSum sum;
  for (const auto& [index, chunk] : chunks) sum.Add(index, chunk);
  return sum;
}

}  // namespace

Status FileMender::Run(std::span<const OwnedObject> owned) {
  RETURN_IF_ERROR(LoadChunks());
  for (const auto& [index, chunk] : before_) RETURN_IF_ERROR(KeepWhatIsSound(index, chunk));
  for (const OwnedObject& object : owned) RETURN_IF_ERROR(TakeBack(object));

  const bool wrong_sum = stored_ && stored_->chunk_sum && stored_->chunk_sum != SumOf(before_);
  if (wrong_sum && context_.rows().engine().open_report().commits_lost) MarkStaleChunksLost();
  if (!stored_) {
    if (!has_data() && !facts_.named_without_inode.Contains(Number(id_))) {
      for (const auto& [index, chunk] : before_) DeleteStrayChunk(context_, id_, index);
      return {};
    }
    size_bytes_ = std::max<uint64_t>(size_bytes_, 1);  // or it would read as an empty file
    MarkGapsLost(0, kMaxHolesMarked);
  } else if (lacks_bytes()) {
    // The first chunk is in the inode, so it cannot have gone missing.
    const bool sparse = stored_->allocated_bytes != stored_size_;
    MarkGapsLost(sparse ? kChunkBytes : 0,
                 kMaxHolesMarked + (sparse ? 0 : ChunkCount(stored_size_)));
  }
  if (stored_) MarkGapsLost(stored_size_, kMaxHolesMarked);
  if (stored_ && !wrong_sum && after_ == before_ && size_bytes_ == stored_size_) return {};
  const Timestamp now = Timestamp::Now(context_.rows().clock());
  Inode file = stored_.value_or(BlankInode(S_IFREG | S_IRUSR | S_IWUSR, geteuid(), getegid(), now));
  file.id = id_;
  if (!stored_) file.link_count = 1;
  Write(std::move(file), before_);
  Describe();
  return {};
}

Status FileMender::LoadChunks() {
  if (stored_ && !stored_->first_chunk.empty()) before_[0] = stored_->first_chunk;
  const auto keep = [&](std::string_view key, std::string_view value) {
    const std::optional<format::Key> fields = format::DecodeKey(key);
    std::optional<ChunkMap> chunk = format::DecodeChunk(value);
    if (fields && chunk) before_[fields->position] = *std::move(chunk);
    return true;
  };
  return context_.rows().access().Scan(format::ChunkKey(id_, 1), format::ChunkKey(id_, UINT64_MAX),
                                       keep);
}

void FileMender::Place(uint64_t index, const Extent& extent) {
  after_[index].Insert(extent);
  size_bytes_ = std::max(size_bytes_, std::min(ChunkStart(index) + extent.end(), kMaxFileBytes));
}

Result<bool> FileMender::OwnsObject(uint64_t index, ObjectId id) {
  ASSIGN_OR_RETURN(const std::optional<ObjectRow> row, context_.rows().FindObject(id));
  return row && row->owner && row->owner->inode == id_ && row->owner->chunk == index &&
         row->owner->share != ChunkShare::kNone;
}

Status FileMender::KeepWhatIsSound(uint64_t index, const ChunkMap& chunk) {
  const uint32_t limit = stored_ ? RangeInChunk(index, 0, stored_size_).limit : kChunkBytes;
  accounted_bytes_ += chunk.Slice(0, limit).mapped_bytes();
  for (Extent extent : chunk.extents()) {
    bool sound = facts_.IsSound(extent);
    if (extent.end() > limit && index > 0 && sound) {
      // Either the inode is stale or this chunk is. The object's row decides.
      outgrown_ = true;
      ASSIGN_OR_RETURN(sound, OwnsObject(index, extent.object));
    } else if (extent.offset >= limit) {
      continue;
    } else {
      extent = extent.Slice(0, limit);
    }
    newly_lost_ |= !sound && !extent.lost();
    Place(index, sound || extent.lost() ? extent : Extent::Lost(extent.offset, extent.end()));
    after_[index].set_pinned(chunk.pinned());
  }
  return {};
}

bool FileMender::lacks_bytes() const {
  return stored_ && accounted_bytes_ < stored_->allocated_bytes;
}

bool FileMender::has_data() const {
  return std::any_of(after_.begin(), after_.end(),
                     [](const auto& chunk) { return NewestObject(chunk.second) != kLostObject; });
}

Status FileMender::TakeBack(const OwnedObject& object) {
  const uint64_t index = object.row.owner->chunk;
  const uint32_t length = object.row.size_bytes;
  const auto known = before_.find(index);
  if (length == 0 || (known != before_.end() && NewestObject(known->second) >= object.id))
    return {};

  const uint32_t room = RangeInChunk(index, 0, stored_size_).limit;
  const bool fills_gap = lacks_bytes() && known == before_.end() && length <= room;
  // The object's row may be the stale one. So it is believed only if another row bears it out.
  if (object.row.owner->share == ChunkShare::kAll && (!stored_ || outgrown_ || fills_gap)) {
    ASSIGN_OR_RETURN(const auto verified, context_.ReadBack(object.id, object.row));
    if (verified) {
      after_[index] = {};
      Place(index, Extent::WholeOf(*verified, length));
      if (fills_gap) accounted_bytes_ += length;
      return {};
    }
  }
  stale_ |= stored_ && !fills_gap;
  newly_lost_ = true;
  Place(index, Extent::Lost(0, std::max(length, RangeInChunk(index, 0, size_bytes_).limit)));
  return {};
}

// The inode has seen a commit that is lost, so some chunk row gives the bytes from before it.
void FileMender::MarkStaleChunksLost() {
  const ChunkSum found = SumOf(before_);
  std::vector<uint64_t> stale;
  for (const auto& [index, chunk] : before_) {
    if (index > 0 && stored_->chunk_sum->DiffersAt(found, index)) stale.push_back(index);
  }
  if (stale.empty()) {
    // Bytes that were added explain the sum. Otherwise several chunks are stale, and any may be.
    if (lacks_bytes()) return;
    KeepCopyAsFound();
    for (const auto& [index, chunk] : before_) {
      if (index > 0) stale.push_back(index);
    }
  }
  for (const uint64_t index : stale) {
    const uint32_t limit = RangeInChunk(index, 0, stored_size_).limit;
    if (limit > 0) Place(index, Extent::Lost(0, limit));
  }
  stale_ = newly_lost_ = true;
}

// Most of the file is probably right, and its owner may have a way to tell. The copy has no name,
// so a later pass puts it in lost+found.
void FileMender::KeepCopyAsFound() {
  Inode copy = BlankInode(S_IFREG | S_IRUSR | S_IWUSR, geteuid(), getegid(), stored_->mtime);
  copy.id = InodeId{Number(facts_.highest_inode) + 1};
  copy.link_count = 1;
  facts_.NoteMention(copy.id);
  copy_ = copy.id;
  Write(copy, {});
}

// From `first` to the end of the file, adding at most `max_chunks` rows.
void FileMender::MarkGapsLost(uint64_t first, uint64_t max_chunks) {
  for (uint64_t index = ChunkOf(first); first < size_bytes_ && index < ChunkCount(size_bytes_);
       ++index) {
    const bool known = after_.contains(index);
    if (known && !stored_) continue;  // nothing says that its holes are not holes
    if (!known && max_chunks-- == 0) {
      unmarked_from_ = unmarked_from_.value_or(ChunkStart(index));
      return;
    }
    const ChunkRange range = RangeInChunk(index, first, size_bytes_);
    ChunkMap& chunk = after_[index];
    if (chunk.Slice(range.first, range.limit).mapped_bytes() == range.limit - range.first) continue;
    const ChunkMap kept = chunk;
    chunk.Insert(Extent::Lost(range.first, range.limit));
    for (const Extent& extent : kept.extents()) chunk.Insert(extent);
    newly_lost_ = true;
  }
}

// The inode goes last. Until then it still shows a later repair that something is missing.
void FileMender::Write(Inode file, const std::map<uint64_t, ChunkMap>& rows) {
  file.size_bytes = size_bytes_;
  file.allocated_bytes = 0;
  file.first_chunk.Erase(0, kChunkBytes);
  file.first_chunk.set_pinned(false);
  file.chunk_sum = SumOf(after_);
  for (const auto& [index, chunk] : after_) {
    file.allocated_bytes += chunk.mapped_bytes();
    const auto old = rows.find(index);
    if (index == 0) {
      file.first_chunk = chunk;
    } else if (old == rows.end() || old->second != chunk) {
      context_.Put(format::ChunkKey(file.id, index), format::EncodeChunk(chunk));
    }
  }
  for (const auto& [index, chunk] : rows) {
    if (index > 0 && !after_.contains(index)) DeleteStrayChunk(context_, file.id, index);
  }
  context_.Put(format::InodeKey(file.id), format::EncodeInode(file));
  facts_.contents_changed = true;
}

void FileMender::Describe() {
  Finding& finding = facts_.mended[id_];
  if (newly_lost_) {
    const char* const cause = !stored_              ? ": it has lost its inode"
                              : stale_ || outgrown_ ? ": its metadata is older than its data"
                                                    : "";
    finding = {fmt::format("is damaged{}", cause), "kept it; what is lost gives EIO", Loss::kData};
  } else if (!stored_) {
    finding = {"has lost its inode", "gave it back the contents that were found, as a private file",
               Loss::kMetadata};
  } else if (outgrown_) {
    finding = {"has an inode that is older than its data", "gave it the newer data that was found",
               Loss::kMetadata};
  } else {
    finding = {"has a wrong map of its data", "made the map again"};
  }
  if (copy_) {
    finding.repair += fmt::format(
        "; '/lost+found/#{}' is the file as it was found, with old data in places", Number(*copy_));
  }
  if (unmarked_from_) {
    finding.description +=
        fmt::format("; holes after the first {} may be lost data", FormatBytes(*unmarked_from_));
  }
}

}  // namespace hotrapfs::objstore
