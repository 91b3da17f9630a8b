#include <fcntl.h>

#include <algorithm>

#include "base/blocking.h"
#include "base/units.h"
#include "fuse/operations.h"
#include "fuse/privileges.h"
#include "fuse/request.h"

namespace hotrapfs::fuse {
namespace {

// Moving this much takes longer than waking a thread to serve the requests behind it.
constexpr size_t kLongTransferBytes = 128 * kKiB;
// The reply counts in 32 bits. Callers loop.
constexpr size_t kMaxCopyBytes = kGiB;

Status Read(Request& request, Node node, size_t size, off_t offset, fuse_file_info* file) {
  request.kernel_cache().NoteAccess(node, file->flags);
  if (size >= kLongTransferBytes) AboutToBlock();
  const std::span<char> room = request.Scratch(size);
  // The kernel would take a short reply for the end of the file.
  if (room.size() < size) return Error(EIO, "{} bytes is more than one reply holds", size);
  ASSIGN_OR_RETURN(const size_t filled, request.store().files().Read(node, offset, room));
  return request.ReplyBytes(room.first(filled));
}

Status Write(Request& request, Node node, const char* bytes, size_t size, off_t offset,
             fuse_file_info* file) {
  request.kernel_cache().NoteAccess(node, file->writepage ? O_RDWR : file->flags);
  if (size >= kLongTransferBytes) AboutToBlock();
  if (file->fh == kUncachedHandle && !file->writepage) {
    RETURN_IF_ERROR(DropPrivilegesForWrite(request, node));
  }
  RETURN_IF_ERROR(request.store().files().Write(node, offset, {bytes, size}));
  // The kernel follows a synchronous write with FSYNC only if it went through the page cache.
  const bool uncached = file->fh == kUncachedHandle || (file->flags & O_DIRECT) != 0;
  if (uncached && (file->flags & O_DSYNC) != 0) RETURN_IF_ERROR(request.store().files().Sync(node));
  fuse_reply_write(request.handle(), size);
  return {};
}

Status Sync(Request& request, Node node, int /*data_only*/, fuse_file_info* /*file*/) {
  return request.ReplyIfOk(request.store().files().Sync(node));
}

Status Allocate(Request& request, Node node, int mode, off_t offset, off_t length,
                fuse_file_info* /*file*/) {
  return request.ReplyIfOk(request.store().files().Allocate(node, mode, offset, length));
}

Status Seek(Request& request, Node node, off_t offset, int whence, fuse_file_info* /*file*/) {
  if (offset < 0) return Status(ENXIO);
  objstore::Files files = request.store().files();
  Result<uint64_t> found = files.Seek(node, offset, whence);
  // What looks like a hole may have been filled through a mapping, and cp would leave it out.
  if (request.kernel_cache().MayBeMapped(node)) {
    const uint64_t hole_start = whence == SEEK_HOLE && found.ok() ? *found : offset;
    const uint64_t hole_end = whence == SEEK_DATA && found.ok() ? *found : objstore::kMaxFileBytes;
    if (hole_start < hole_end) {
      RETURN_IF_ERROR(request.kernel_cache().DropInode(node, hole_start, hole_end - hole_start));
      found = files.Seek(node, offset, whence);
    }
  }
  RETURN_IF_ERROR(found.status());
  fuse_reply_lseek(request.handle(), *found);
  return {};
}

Status CopyRange(Request& request, Node from, off_t from_offset, fuse_file_info* /*from_file*/,
                 Node to, off_t to_offset, fuse_file_info* /*to_file*/, size_t length,
                 int /*flags*/) {
  ASSIGN_OR_RETURN(const uint64_t copied,
                   request.store().files().CopyRange(from, from_offset, to, to_offset,
                                                     std::min(length, kMaxCopyBytes)));
  fuse_reply_write(request.handle(), copied);
  return {};
}

}  // namespace

void AddDataOperations(fuse_lowlevel_ops& operations) {
  operations.read = Serve<Read>;
  operations.write = Serve<Write>;
  operations.fsync = Serve<Sync>;
  operations.fsyncdir = Serve<Sync>;
  operations.fallocate = Serve<Allocate>;
  operations.lseek = Serve<Seek>;
  operations.copy_file_range = Serve<CopyRange>;
}

}  // namespace hotrapfs::fuse
