#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "objstore/basics/types.h"

namespace hotrapfs::fuse {

// The directories that the kernel has begun to list, and whether each has changed since.
// Thread-safe.
//
// The kernel checks its cache of a listing only when a reader starts, and only if that cache is
// complete. If one reader has filled a part of it, a second starts after a change, and the first
// then completes it, the second goes on from the cache and sees the old names. So when a reader
// starts on a changed directory, we drop what the kernel has.
class ListedDirectories {
 public:
  void NoteStart(objstore::InodeId directory) {
    const MutexLock lock(mutex_);
    changed_[directory] = false;
  }

  void NoteChange(objstore::InodeId directory) {
    const MutexLock lock(mutex_);
    if (const auto found = changed_.find(directory); found != changed_.end()) found->second = true;
  }

  bool HasChanged(objstore::InodeId directory) const {
    const MutexLock lock(mutex_);
    const auto found = changed_.find(directory);
    return found != changed_.end() && found->second;
  }

  // The kernel has dropped the inode, and any listing with it.
  void Forget(objstore::InodeId id) {
    const MutexLock lock(mutex_);
    changed_.erase(id);
  }

 private:
  mutable Mutex mutex_;
  absl::flat_hash_map<objstore::InodeId, bool> changed_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::fuse
