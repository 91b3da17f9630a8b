#include "objstore/files.h"

#include <absl/functional/function_ref.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "base/blocking.h"
#include "objstore/rows/file_ranges.h"
#include "objstore/rows/preallocated.h"
#include "objstore/rules/protection.h"
#include "objstore/volume/file_reader.h"
#include "objstore/volume/inode_edit.h"

namespace hotrapfs::objstore {
namespace {

// Pinned data cannot leave the fast tier, so a pinned file may grow only while it fits there.
Status CheckPinnedGrowth(Volume& volume, const Inode& file, uint64_t offset, uint64_t length) {
  const bool overwrites =
      file.allocated_bytes == file.size_bytes && offset + length <= file.size_bytes;
  if (!file.pinned || overwrites) return {};
  return volume.engine.CheckPinFits(volume.dirty.pinned_bytes() + length);
}

Status CheckMayWrite(Volume& volume, const Inode& file, uint64_t offset) {
  if (!file.protection.any()) return {};
  ASSIGN_OR_RETURN(const Attributes current, volume.CurrentAttributes(file.id));
  return offset >= current.size_bytes ? CheckMayAdd(file) : CheckMayAlter(file);
}

// What follows a page's last byte that is not zero may be yet to arrive. The rest must stay.
Status CheckMayWritePages(Volume& volume, const Inode& file, uint64_t offset,
                          std::string_view bytes) {
  constexpr size_t kLeastPageBytes = 4 * kKiB;
  if (!file.protection.append_only || file.protection.immutable) return CheckMayAdd(file);
  std::string old(bytes.size(), '\0');
  RETURN_IF_ERROR(FileReader(volume, file.id, tiering::ReadKind::kBulk).Read(offset, old).status());
  for (size_t at = 0; at < old.size(); at += kLeastPageBytes) {
    const std::string_view page = std::string_view(old).substr(at, kLeastPageBytes);
    const std::string_view written = page.substr(0, page.find_last_not_of('\0') + 1);
    if (!bytes.substr(at).starts_with(written)) return Status(EPERM);
  }
  return {};
}

// A write may use the room that was preallocated if it fills some of that, and no other hole.
Result<Room> RoomForWrite(const RowStore& rows, const Inode& file, ByteRange range) {
  if (file.preallocated.CountIn(range) == 0) return Room::kFree;
  ASSIGN_OR_RETURN(const Holes holes, CountHoles(rows, file, range));
  return holes.preallocated_bytes > 0 && holes.other_bytes == 0 ? Room::kPreallocated : Room::kFree;
}

Result<InodeEdit> BeginCopy(Volume& volume, InodeId to) {
  ASSIGN_OR_RETURN(InodeEdit change, InodeEdit::Begin(volume, to, tiering::Intent::kGrow));
  RETURN_IF_ERROR(RequireFile(change.inode()));
  RETURN_IF_ERROR(CheckMayAlter(change.inode()));
  return change;
}

Result<uint64_t> CommitCopy(InodeEdit& change, uint64_t offset, uint64_t length) {
  Inode& file = change.inode();
  file.size_bytes = std::max(file.size_bytes, offset + length);
  file.MarkModified(change.edit().now());
  RETURN_IF_ERROR(change.Commit());
  return length;
}

// Returns the bytes done, which are none at the end of the source.
Result<uint64_t> CopyStep(Volume& volume, InodeId from, uint64_t from_offset, InodeId to,
                          uint64_t to_offset, uint64_t length) {
  ASSIGN_OR_RETURN(InodeEdit change, BeginCopy(volume, to));
  Inode& file = change.inode();
  ASSIGN_OR_RETURN(const Inode source, volume.rows.GetFile(from));
  length = std::min(length, Excess(source.size_bytes, from_offset));
  if (length == 0) return 0;
  if (PastLargestFile(to_offset, length)) return Status(EFBIG);
  if (from == to && from_offset < to_offset + length && to_offset < from_offset + length) {
    return Status(EINVAL);
  }
  if (!source.pinned) {
    RETURN_IF_ERROR(
        CheckPinnedGrowth(volume, file, to_offset, std::min(length, source.allocated_bytes)));
  }
  ASSIGN_OR_RETURN(length, ShareStep(change.edit(), file, to_offset, length, source, from_offset));
  return CommitCopy(change, to_offset, length);
}

// The same from a file of a snapshot, whose rows are read before the Edit begins.
Result<uint64_t> RestoreStep(Volume& volume, InodeId from, uint64_t from_offset, InodeId to,
                             uint64_t to_offset, uint64_t length) {
  ASSIGN_OR_RETURN(const SnapshotInode source, volume.snapshots.Load(from));
  ASSIGN_OR_RETURN(const SnapshotInode::Part part, source.LoadPart(from_offset, length));
  ASSIGN_OR_RETURN(InodeEdit change, BeginCopy(volume, to));
  if (part.length == 0) return 0;
  if (PastLargestFile(to_offset, part.length)) return Status(EFBIG);
  RETURN_IF_ERROR(CheckPinnedGrowth(volume, change.inode(), to_offset,
                                    std::min(part.length, source.stored().allocated_bytes)));
  for (const auto& [id, object] : part.objects)
    RETURN_IF_ERROR(change.edit().ReviveObject(id, object));
  ASSIGN_OR_RETURN(length, ShareChunks(change.edit(), change.inode(), to_offset, part.length,
                                       part.chunks, from_offset));
  return CommitCopy(change, to_offset, length);
}

Result<uint64_t> SeekInFile(const RowStore& rows, const Inode& file, uint64_t offset, int whence) {
  RETURN_IF_ERROR(RequireFile(file));
  if (offset >= file.size_bytes) return Status(ENXIO);
  if (file.allocated_bytes == file.size_bytes)
    return whence == SEEK_DATA ? offset : file.size_bytes;

  std::optional<uint64_t> data;
  uint64_t hole = offset;
  const auto search = [&](uint64_t index, const ChunkMap& chunk) {
    for (const Extent& extent : chunk.extents()) {
      const uint64_t first = ChunkStart(index) + extent.offset;
      if (first + extent.length <= offset) continue;
      if (whence == SEEK_DATA) data = std::max(first, offset);
      if (data || first > hole) return false;
      hole = first + extent.length;
    }
    return true;
  };
  RETURN_IF_ERROR(rows.ScanChunks(file, ChunkOf(offset), UINT64_MAX, search));
  if (whence == SEEK_HOLE) return hole;
  if (!data) return Status(ENXIO);
  return *data;
}

Status WriteFile(Volume& volume, InodeId id, uint64_t offset, std::string_view bytes,
                 absl::FunctionRef<Status(const Inode&)> check) {
  if (volume.engine.read_only()) return Status(EROFS);
  if (PastLargestFile(offset, bytes.size())) return Status(EFBIG);
  ASSIGN_OR_RETURN(const Inode file, volume.rows.GetFile(id));
  if (bytes.empty()) return {};
  RETURN_IF_ERROR(check(file));
  RETURN_IF_ERROR(volume.FreeingOrphansIfFull(
      [&] { return CheckPinnedGrowth(volume, file, offset, bytes.size()); }));
  ASSIGN_OR_RETURN(const Room room,
                   RoomForWrite(volume.rows, file, {offset, offset + bytes.size()}));
  ASSIGN_OR_RETURN(auto charge, volume.Admit(WriteCost(offset, bytes.size()), room));
  Pieces pieces = MakePieces(offset, bytes, std::move(charge), volume.rows.clock().Now());
  RETURN_IF_ERROR(volume.write_gate.Pass([&] { volume.dirty.Write(file, std::move(pieces)); }));
  volume.sealer.NoteWrite();
  return {};
}

}  // namespace

Result<size_t> Files::Read(InodeId id, uint64_t offset, std::span<char> out) {
  if (IsInSnapshot(id)) return volume_.snapshots.Read(id, offset, out);
  return FileReader(volume_, id, tiering::ReadKind::kUser).Read(offset, out);
}

Status Files::Write(InodeId id, uint64_t offset, std::string_view bytes) {
  return WriteFile(volume_, id, offset, bytes,
                   [&](const Inode& file) { return CheckMayWrite(volume_, file, offset); });
}

Status Files::WritePages(InodeId id, uint64_t offset, std::string_view bytes) {
  return WriteFile(volume_, id, offset, bytes, [&](const Inode& file) {
    return CheckMayWritePages(volume_, file, offset, bytes);
  });
}

Status Files::Sync(InodeId id) {
  if (volume_.engine.read_only()) return {};
  AboutToBlock();
  RETURN_IF_ERROR(volume_.sealer.Seal(id));
  return volume_.engine.Sync();
}

Result<uint64_t> Files::Seek(InodeId id, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Status(EINVAL);
  RETURN_IF_ERROR(volume_.sealer.Seal(id));
  return volume_.WithInode(id, [&](const RowStore& rows, const Inode& file) {
    return SeekInFile(rows, file, offset, whence);
  });
}

Result<uint64_t> Files::CopyRange(InodeId from, uint64_t from_offset, InodeId to,
                                  uint64_t to_offset, uint64_t length) {
  RETURN_IF_ERROR(volume_.sealer.Seal(from));
  RETURN_IF_ERROR(volume_.sealer.Seal(to));
  if (from == to) {  // or the copy would go on into what it has appended
    ASSIGN_OR_RETURN(const Inode source, volume_.rows.GetFile(from));
    length = std::min(length, Excess(source.size_bytes, from_offset));
  }
  const auto copy_step = IsInSnapshot(from) ? RestoreStep : CopyStep;
  uint64_t done = 0;
  while (done < length) {
    const Result<uint64_t> step = volume_.FreeingOrphansIfFull([&] {
      return copy_step(volume_, from, from_offset + done, to, to_offset + done, length - done);
    });
    if (!step.ok() && done == 0) return step.status();
    if (!step.ok() || *step == 0) break;
    done += *step;
  }
  return done;
}

}  // namespace hotrapfs::objstore
