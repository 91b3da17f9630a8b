#include <fcntl.h>

#include "fuse/operations.h"
#include "fuse/request.h"

namespace hotrapfs::fuse {
namespace {

// After this answer the kernel opens and closes without asking, and keeps what it has cached.
void DoNotAskAgain(fuse_req_t handle, fuse_ino_t /*number*/, fuse_file_info* /*file*/) {
  fuse_reply_err(handle, ENOSYS);
}

Status CreateAndOpen(Request& request, Node parent, const char* name, mode_t mode,
                     fuse_file_info* file) {
  objstore::Tree tree = request.store().tree();
  const objstore::NewInode what{.mode = S_IFREG | (mode & ALLPERMS)};
  ASSIGN_OR_RETURN(
      const objstore::Attributes created,
      request.message().is_tmpfile()
          ? tree.CreateUnnamed(parent, what, request.creator())
          : request.NameAdded(parent, tree.Create(parent, name, what, request.creator())));
  request.kernel_cache().NoteAccess(created.id, file->flags);
  file->keep_cache = 1;
  // This saves a copy of the data, and the GETXATTR before the first write.
  if ((file->flags & O_ACCMODE) == O_WRONLY) {
    file->direct_io = 1;
    file->fh = kUncachedHandle;
  }
  return request.ReplyCreated(created, *file);
}

}  // namespace

void AddOpenOperations(fuse_lowlevel_ops& operations) {
  operations.open = DoNotAskAgain;
  operations.opendir = DoNotAskAgain;
  operations.flush = DoNotAskAgain;
  operations.create = Serve<CreateAndOpen>;
}

}  // namespace hotrapfs::fuse
