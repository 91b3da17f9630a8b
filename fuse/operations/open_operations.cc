#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

// After ENOSYS the kernel never sends the operation again, and treats it as a success. It then
// keeps a file's cached pages when the file is opened.
void DoNotAskAgain(fuse_req_t handle, fuse_ino_t /*number*/, fuse_file_info* /*file*/) {
  fuse_reply_err(handle, ENOSYS);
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
  operations.open = DoNotAskAgain;
  operations.opendir = DoNotAskAgain;
  operations.flush = DoNotAskAgain;
  operations.create = Serve<CreateUnnamed>;
}

}  // namespace hotrapfs::fuse
