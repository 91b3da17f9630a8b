#include <fcntl.h>

#include <algorithm>

#include "base/blocking.h"
#include "base/log.h"
#include "base/units.h"
#include "fuse/operations/operations.h"
#include "fuse/operations/privileges.h"
#include "fuse/operations/request.h"
#include "tiering/slow_reads.h"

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
  const uint64_t slow_reads = tiering::slow_reads_of_this_thread;
  ASSIGN_OR_RETURN(const size_t filled, request.store().files().Read(node, offset, room));
  if (tiering::slow_reads_of_this_thread != slow_reads) {
    request.filesystem().slow_readers.Note(Number(node.id), request.message().caller, filled);
  }
  return request.ReplyBytes(room.first(filled));
}

// The kernel lets a program map a protected file, or one of a snapshot, and store to it. Those
// pages are refused here, and must then leave the cache, or readers would go on seeing them. That
// has to follow the reply.
Status RefuseWriteback(Request& request, Node node, off_t offset, size_t size,
                       const Status& reason) {
  request.ReplyFailure(reason);
  if (const Status dropped = request.kernel_cache().DropInode(node, offset, size); !dropped.ok()) {
    log::Warning("inode {}: {}", Number(node.id), dropped.message());
  }
  return {};
}

Status Write(Request& request, Node node, const char* bytes, size_t size, off_t offset,
             fuse_file_info* file) {
  request.kernel_cache().NoteAccess(node, file->writepage ? O_RDWR : file->flags);
  if (size >= kLongTransferBytes) AboutToBlock();
  if (request.message().unprivileged) RETURN_IF_ERROR(DropPrivileges(request, node));
  objstore::Files files = request.store().files();
  const Status written = file->writepage && request.kernel_cache().gathers_writes()
                             ? files.WritePages(node, offset, {bytes, size})
                             : files.Write(node, offset, {bytes, size});
  if (file->writepage && (written.code() == EPERM || objstore::IsInSnapshot(node))) {
    return RefuseWriteback(request, node, offset, size, written);
  }
  if (!written.ok() && file->writepage) request.kernel_cache().NoteFailedWriteback();
  RETURN_IF_ERROR(written);
  fuse_reply_write(request.handle(), size);
  return {};
}

Status Sync(Request& request, Node node, int /*data_only*/, fuse_file_info* /*file*/) {
  return request.ReplyIfOk(request.store().files().Sync(node));
}

Status Allocate(Request& request, Node node, int mode, off_t offset, off_t length,
                fuse_file_info* /*file*/) {
  if (request.caller().uid != 0) RETURN_IF_ERROR(DropPrivileges(request, node));
  return request.ReplyIfOk(
      request.InodeChanged(node, request.store().files().Allocate(node, mode, offset, length)));
}

Status CopyRange(Request& request, Node from, off_t from_offset, fuse_file_info* /*from_file*/,
                 Node to, off_t to_offset, fuse_file_info* /*to_file*/, size_t length,
                 int /*flags*/) {
  if (request.caller().uid != 0) RETURN_IF_ERROR(DropPrivileges(request, to));
  ASSIGN_OR_RETURN(const uint64_t copied,
                   request.store().files().CopyRange(from, from_offset, to, to_offset,
                                                     std::min(length, kMaxCopyBytes)));
  RETURN_IF_ERROR(request.InodeChanged(to, {}));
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
  operations.copy_file_range = Serve<CopyRange>;
}

}  // namespace hotrapfs::fuse
