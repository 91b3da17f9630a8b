#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "objstore/basics/striped.h"

namespace hotrapfs::objstore {

// How often the kernel has looked up each inode, and which of those have lost their last name. The
// kernel may hold millions, so each takes a slot of 13 bytes and nothing else. Thread-safe.
class LookupCounts {
 public:
  // Counts one lookup; an inode with any is "held". Returns whether it is an orphan that was
  // already held.
  bool Hold(InodeId id);
  // Returns whether that was the last lookup of an orphan.
  bool Release(InodeId id, uint64_t lookups);
  // Returns false, and notes nothing, if the inode is not held.
  bool SetOrphan(InodeId id, bool orphan);
  bool IsHeld(InodeId id);

  uint64_t size();
  std::vector<InodeId> List();
  // Replaces these counts with those of `other`, but forgets which inodes are orphans.
  void TakeFrom(LookupCounts& other);

 private:
  using Key = std::pair<uint32_t, uint32_t>;  // a uint64_t would pad the slot
  struct Count {
    uint32_t lookups : 31 = 0;  // once it is at its maximum, it stays
    uint32_t orphan : 1 = 0;
  };
  struct Stripe {
    Mutex mutex;
    absl::flat_hash_map<Key, Count> counts GUARDED_BY(mutex);
  };

  static Key KeyOf(InodeId id) { return Key(Number(id) >> 32, Number(id)); }

  Striped<Stripe> stripes_;
};

}  // namespace hotrapfs::objstore
