#include <fcntl.h>

#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"
#include "objstore/rules/protection.h"

namespace hotrapfs::fuse {
namespace {

// After ENOSYS the kernel never sends the operation again, and treats it as a success. It then
// keeps a file's cached pages when the file is opened.
void DoNotAskAgain(fuse_req_t handle, fuse_ino_t /*number*/, fuse_file_info* /*file*/) {
  fuse_reply_err(handle, ENOSYS);
}

// The write-back cache accepts any write, and lengthens the file for it. So what the store would
// refuse must be refused at the open.
Status Open(Request& request, Node node, fuse_file_info* file) {
  if (!request.kernel_cache().gathers_writes()) {
    DoNotAskAgain(request.handle(), Number(node.id), file);
    return {};
  }
  if ((file->flags & O_ACCMODE) != O_RDONLY) {
    if (objstore::IsInSnapshot(node)) return Status(EROFS);
    ASSIGN_OR_RETURN(const objstore::Attributes inode, request.store().inodes().Get(node));
    RETURN_IF_ERROR((file->flags & O_APPEND) != 0 ? CheckMayAdd(inode) : CheckMayAlter(inode));
  }
  file->keep_cache = 1;
  fuse_reply_open(request.handle(), file);
  return {};
}

// Serves O_TMPFILE, which arrives as CREATE. The kernel makes other files with MKNOD once CREATE is
// refused, and then sends no RELEASE for them.
Status CreateUnnamed(Request& request, Node parent, const char* /*name*/, mode_t mode,
                     fuse_file_info* file) {
  if (!request.message().is_tmpfile()) {
    DoNotAskAgain(request.handle(), Number(parent.id), file);
    return {};
  }
  const objstore::NewInode what{.mode = S_IFREG | (mode & ALLPERMS)};
  ASSIGN_OR_RETURN(const objstore::Attributes created,
                   request.store().tree().CreateUnnamed(parent, what, request.creator()));
  file->keep_cache = 1;
  return request.ReplyCreated(created, *file);
}

}  // namespace

void AddOpenOperations(fuse_lowlevel_ops& operations) {
  operations.open = Serve<Open>;
  operations.opendir = DoNotAskAgain;
  operations.flush = DoNotAskAgain;
  operations.create = Serve<CreateUnnamed>;
}

}  // namespace hotrapfs::fuse
