#pragma once

#include <fuse_lowlevel.h>

#include <array>
#include <atomic>
#include <string_view>

#include "base/status.h"
#include "fuse/loop/request_loop.h"
#include "fuse/operations/listed_directories.h"
#include "objstore/basics/types.h"

namespace hotrapfs::fuse {

// Invalidates the kernel's cache of a mount's names, attributes and data, which never expires by
// itself. Thread-safe.
class KernelCache {
 public:
  KernelCache(fuse_session* session, RequestLoop& loop, bool gathers_writes)
      : session_(session), loop_(loop), gathers_writes_(gathers_writes) {}

  // With the write-back cache. The kernel then knows a file's size and times better than the store.
  bool gathers_writes() const { return gathers_writes_; }

  // These wait for the directory's lock, or for the file's pages, which other requests may hold.
  Status DropEntry(objstore::InodeId directory, std::string_view name);
  // Dirty pages are first written to us, so never call this during a truncate, when the kernel
  // holds writes back. A length of 0 reaches the end.
  Status DropInode(objstore::InodeId id, uint64_t offset = 0, uint64_t length = 0);
  // Waits for nothing.
  Status DropAttributes(objstore::InodeId id);

  // Waits until the store has every page that the kernel has begun to write back. The kernel often
  // does not: Linux 6.1 counts a page as written once its WRITE is queued, and on a plain FUSE
  // mount syncfs never waits. Like DropInode, it must not be called during a truncate.
  void AwaitWriteback() { loop_.AwaitTracked(); }

  ListedDirectories& listings() { return listings_; }

  void NoteFailedWriteback() { ++failed_writebacks_; }
  uint64_t failed_writebacks() const { return failed_writebacks_; }

  // The kernel does not say which files are mapped. A shared writable mapping needs a descriptor
  // that is open for both reading and writing, so we remember the latest files to show one.
  void NoteAccess(objstore::InodeId id, int open_flags);
  bool MayBeMapped(objstore::InodeId id) {
    return SlotOf(id).load(std::memory_order_relaxed) == id;
  }

 private:
  std::atomic<objstore::InodeId>& SlotOf(objstore::InodeId id) {
    return maybe_mapped_[Number(id) % maybe_mapped_.size()];
  }

  fuse_session* const session_;
  RequestLoop& loop_;
  const bool gathers_writes_;
  std::array<std::atomic<objstore::InodeId>, 4096> maybe_mapped_{};
  ListedDirectories listings_;
  std::atomic<uint64_t> failed_writebacks_ = 0;
};

}  // namespace hotrapfs::fuse
