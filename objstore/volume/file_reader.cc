#include "objstore/volume/file_reader.h"

#include <algorithm>
#include <cstring>

#include "objstore/data/chunk_io.h"

namespace hotrapfs::objstore {
namespace {

// Each new plan means that a writer replaced the very data being read, so this is never reached.
constexpr int kMaxReadPlans = 1000;

// `out` starts at `first` in the chunk.
void ZeroHoles(const ChunkMap& chunk, uint32_t first, std::span<char> out) {
  size_t reached = 0;
  for (const Extent& extent : chunk.extents()) {
    std::memset(out.data() + reached, 0, extent.offset - first - reached);
    reached = extent.end() - first;
  }
  std::memset(out.data() + reached, 0, out.size() - reached);
}

std::span<char> PartInChunk(std::span<char> out, uint64_t offset, uint64_t index) {
  const ChunkRange range = RangeInChunk(index, offset, offset + out.size());
  return out.subspan(ChunkStart(index) + range.first - offset, range.limit - range.first);
}

}  // namespace

Result<size_t> FileReader::Read(uint64_t offset, std::span<char> out) {
  offset = std::min(offset, kMaxFileBytes);
  for (int plans = 0; plans < kMaxReadPlans; ++plans) {
    ASSIGN_OR_RETURN(const size_t length, Plan(offset, out));
    if (kind_ == tiering::ReadKind::kUser && IsCold())
      volume_.predictor.NoteColdRead(id_, offset, length);
    const ObjectId gone_before = failed_;
    const Status fetched = Fetch(offset, out.first(length));
    if (fetched.ok()) {
      if (file_ && kind_ == tiering::ReadKind::kUser) volume_.access_times.Touch(*file_);
      // Only now, or the consolidator would fetch the same objects beside this reader.
      for (const uint64_t index : fragmented_) volume_.consolidator.Queue({id_, index});
      return length;
    }
    if (fetched.code() == ENOENT && failed_ != gone_before) continue;
    const bool damaged =
        fetched.code() == ENOENT || fetched.code() == EBADMSG || fetched.code() == ERANGE;
    return damaged ? ReportDamage(fetched) : fetched;
  }
  return Status(EIO, "the file keeps changing while it is read");
}

Result<size_t> FileReader::Plan(uint64_t offset, std::span<char> out) {
  const ReaderLock no_truncation(volume_.truncation_locks[id_]);
  Pieces pieces;
  const DirtySummary dirty = volume_.dirty.Snapshot(id_, offset, offset + out.size(), &pieces);
  missing_.clear();
  fragmented_.clear();
  if (dirty.bytes == 0) {
    const auto whole_file = volume_.rows.shortcuts().Find(id_, volume_.rows.clock().Now());
    if (whole_file) return PlanFromShortcut(*whole_file, offset, out.size());
  }
  return PlanFromRows(offset, out, dirty, pieces);
}

size_t FileReader::PlanFromShortcut(const Extent& whole_file, uint64_t offset, size_t size) {
  size = std::min<uint64_t>(size, Excess(whole_file.length, offset));
  if (size > 0) missing_.emplace_back().Insert(whole_file.Slice(offset, offset + size));
  return size;
}

Result<size_t> FileReader::PlanFromRows(uint64_t offset, std::span<char> out,
                                        const DirtySummary& dirty, const Pieces& pieces) {
  ReadShortcuts& shortcuts = volume_.rows.shortcuts();
  const uint64_t version = shortcuts.version();
  ASSIGN_OR_RETURN(const Inode file, volume_.rows.GetFile(id_));
  if (kind_ == tiering::ReadKind::kUser) shortcuts.Add(file, version);
  file_ = file;
  dirty.ApplyTo(*file_);
  out = out.first(std::min<uint64_t>(out.size(), Excess(file_->size_bytes, offset)));
  if (out.empty()) return 0;

  const bool may_consolidate = kind_ == tiering::ReadKind::kUser && !volume_.engine.read_only();
  const uint64_t limit = offset + out.size();
  for (uint64_t index = ChunkOf(offset); index < ChunkCount(limit); ++index) {
    ASSIGN_OR_RETURN(const ChunkMap chunk, volume_.rows.GetChunk(file, index));
    if (may_consolidate && volume_.consolidator.IsWorthRewriting(file, chunk)) {
      fragmented_.push_back(index);
    }
    const ChunkRange range = RangeInChunk(index, offset, limit);
    missing_.push_back(chunk.Slice(range.first, range.limit));
    ZeroHoles(missing_.back(), range.first, PartInChunk(out, offset, index));
  }
  for (const Piece& piece : pieces) {
    piece.bytes.copy(&out[piece.offset - offset], piece.bytes.size());
    const uint32_t first = piece.offset % kChunkBytes;
    missing_[ChunkOf(piece.offset) - ChunkOf(offset)].Erase(first, first + piece.bytes.size());
  }
  return out.size();
}

bool FileReader::IsCold() const {
  for (const ChunkMap& chunk : missing_) {
    for (const Extent& extent : chunk.extents()) {
      if (volume_.engine.Where(extent.object) == tiering::Tier::kSlow) return true;
    }
  }
  return false;
}

Status FileReader::Fetch(uint64_t offset, std::span<char> out) {
  uint64_t index = ChunkOf(offset);
  uint32_t first = offset % kChunkBytes;
  for (const ChunkMap& chunk : missing_) {
    RETURN_IF_ERROR(FetchExtents(volume_.engine, chunk, first, PartInChunk(out, offset, index++),
                                 kind_, &failed_));
    first = 0;
  }
  return {};
}

Status FileReader::ReportDamage(const Status& cause) {
  volume_.damage.Report(id_, failed_, cause);
  return Error(EBADMSG, "its data is damaged (object {}: {})", Number(failed_), cause.message());
}

}  // namespace hotrapfs::objstore
