#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "objstore/basics/striped.h"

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
    Stripe& stripe = stripes_[directory];
    const MutexLock lock(stripe.mutex);
    stripe.changed[directory] = false;
  }

  void NoteChange(objstore::InodeId directory) {
    Stripe& stripe = stripes_[directory];
    const MutexLock lock(stripe.mutex);
    const auto found = stripe.changed.find(directory);
    if (found != stripe.changed.end()) found->second = true;
  }

  bool HasChanged(objstore::InodeId directory) {
    Stripe& stripe = stripes_[directory];
    const MutexLock lock(stripe.mutex);
    const auto found = stripe.changed.find(directory);
    return found != stripe.changed.end() && found->second;
  }

  // The kernel has dropped the inode, and any listing with it.
  void Forget(objstore::InodeId id) {
    Stripe& stripe = stripes_[id];
    const MutexLock lock(stripe.mutex);
    stripe.changed.erase(id);
  }

 private:
  struct Stripe {
    Mutex mutex;
    absl::flat_hash_map<objstore::InodeId, bool> changed GUARDED_BY(mutex);
  };

  objstore::Striped<Stripe> stripes_;
};

}  // namespace hotrapfs::fuse
