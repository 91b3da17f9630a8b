#include "fuse/operations/kernel_cache.h"

#include <fcntl.h>

#include <string>

namespace hotrapfs::fuse {
namespace {

Status NotificationStatus(int result) {
  // Either the kernel has nothing cached, or the mount has gone or has yet to begin.
  if (result == 0 || result == -ENOENT || result == -ENODEV || result == -ENOTCONN) return {};
  return Status(-result).In("cannot invalidate the kernel's cache");
}

}  // namespace

Status KernelCache::DropEntry(objstore::InodeId directory, std::string_view name) {
  const std::string terminated(name);  // libfuse sends the byte after the name too
  int result = 0;
  loop_.ServeDuring([&] {
    result = fuse_lowlevel_notify_inval_entry(session_, Number(directory), terminated.c_str(),
                                              terminated.size());
  });
  return NotificationStatus(result);
}

Status KernelCache::DropInode(objstore::InodeId id, uint64_t offset, uint64_t length) {
  int result = 0;
  loop_.ServeDuring(
      [&] { result = fuse_lowlevel_notify_inval_inode(session_, Number(id), offset, length); });
  return NotificationStatus(result);
}

Status KernelCache::DropAttributes(objstore::InodeId id) {
  constexpr off_t kNoData = -1;
  return NotificationStatus(fuse_lowlevel_notify_inval_inode(session_, Number(id), kNoData, 0));
}

void KernelCache::NoteAccess(objstore::InodeId id, int open_flags) {
  if ((open_flags & O_ACCMODE) == O_RDWR && !MayBeMapped(id)) {
    SlotOf(id).store(id, std::memory_order_relaxed);
  }
}

}  // namespace hotrapfs::fuse
