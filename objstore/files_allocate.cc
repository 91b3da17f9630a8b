// Files::Allocate.

#include <linux/falloc.h>

#include <algorithm>
#include <optional>

#include "base/killable.h"
#include "objstore/files.h"
#include "objstore/rows/file_ranges.h"
#include "objstore/rows/preallocated.h"
#include "objstore/rules/protection.h"
#include "objstore/volume/inode_edit.h"

namespace hotrapfs::objstore {
namespace {

// Changes a range of a file in as many commits as it takes. `step` does the start of what is left,
// and returns how many bytes that was.
using RangeStep = absl::FunctionRef<Result<uint64_t>(Edit&, Inode& file, ByteRange left)>;
Status ChangeInSteps(Volume& volume, InodeId id, ByteRange left, RangeStep step) {
  // After a failure the kernel keeps its cached pages, so a hole that is begun must be finished.
  std::optional<Unkillable> begun;
  while (left.length() > 0) {
    ASSIGN_OR_RETURN(InodeEdit change, InodeEdit::Begin(volume, id, tiering::Intent::kKeep));
    ASSIGN_OR_RETURN(const uint64_t done, step(change.edit(), change.inode(), left));
    change.inode().MarkModified(change.edit().now());
    RETURN_IF_ERROR(change.Commit());
    left.first += done;
    if (!begun) begun.emplace();
  }
  return {};
}

Result<uint64_t> PunchAndGiveBack(Edit& edit, Inode& file, ByteRange left) {
  ASSIGN_OR_RETURN(const uint64_t done, PunchStep(edit, file, left.first, left.length()));
  GiveBackRoom(edit, file, {left.first, left.first + done});
  return done;
}

// Claims the room for the holes in `kept`, and for the data in `zeroed`, which will become one.
Result<tiering::Reservation> ClaimRoom(Volume& volume, const Inode& file, ByteRange kept,
                                       ByteRange zeroed) {
  ASSIGN_OR_RETURN(const Holes holes, CountHoles(volume.rows, file, kept));
  uint64_t bytes = holes.other_bytes;
  if (zeroed.length() > 0) {
    ASSIGN_OR_RETURN(const Holes already, CountHoles(volume.rows, file, zeroed));
    bytes += zeroed.length() - already.preallocated_bytes - already.other_bytes;
  }
  if (bytes == 0) return tiering::Reservation();
  return volume.FreeingOrphansIfFull([&]() -> Result<tiering::Reservation> {
    if (file.pinned) RETURN_IF_ERROR(volume.engine.CheckPinFits(holes.other_bytes));
    return volume.engine.ReserveToPreallocate(bytes);
  });
}

Status Preallocate(Volume& volume, const Inode& before, int mode, ByteRange wanted) {
  const bool zeroes = (mode & FALLOC_FL_ZERO_RANGE) != 0;
  const uint64_t least_size = (mode & FALLOC_FL_KEEP_SIZE) != 0 ? 0 : wanted.limit;
  const ByteRange kept = RangeToPreallocate(before, wanted);
  ASSIGN_OR_RETURN(const tiering::Reservation claim,
                   ClaimRoom(volume, before, kept, zeroes ? wanted : ByteRange()));
  const auto step = [&](Edit& edit, Inode& file, ByteRange left) -> Result<uint64_t> {
    ASSIGN_OR_RETURN(const uint64_t done, PreallocateStep(edit, file, left));
    if (done == left.length()) file.size_bytes = std::max(file.size_bytes, least_size);
    return done;
  };
  const auto zero = [](Edit& edit, Inode& file, ByteRange left) {
    return PunchStep(edit, file, left.first, left.length());
  };
  std::optional<Unkillable> begun;
  if (zeroes) {
    RETURN_IF_ERROR(ChangeInSteps(volume, before.id, wanted, zero));
    begun.emplace();
  }
  return ChangeInSteps(volume, before.id, kept, step);
}

}  // namespace

Status Files::Allocate(InodeId id, int mode, uint64_t offset, uint64_t length) {
  const bool punches = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
  if (!punches && (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE)) != 0) {
    return Status(EOPNOTSUPP);
  }
  if (length == 0) return Status(EINVAL);
  if (PastLargestFile(offset, length)) return Status(EFBIG);
  if (volume_.engine.read_only()) return Status(EROFS);
  RETURN_IF_ERROR(volume_.sealer.Seal(id));
  ASSIGN_OR_RETURN(const Inode file, volume_.rows.GetFile(id));
  RETURN_IF_ERROR((mode & ~FALLOC_FL_KEEP_SIZE) == 0 ? CheckMayAdd(file) : CheckMayAlter(file));
  const ByteRange range{offset, offset + length};
  return punches ? ChangeInSteps(volume_, id, range, PunchAndGiveBack)
                 : Preallocate(volume_, file, mode, range);
}

}  // namespace hotrapfs::objstore
