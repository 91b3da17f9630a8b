#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"

namespace hotrapfs::tiering {

// What one read says about the reader.
struct ReadPattern {
  bool continues = false;  // a further part of an object that is being read: no new access
  bool local = false;      // several neighbours were read just now
  bool in_order = false;   // many were, and all of them lie before this one
  bool sweep = false;      // part of a long pass over many objects, which should make none hot
};

// Tells sweeps (tar, rsync, grep -r, one large file) from other reads by the ids alone. Files that
// were written together have neighbouring ids, so a sweep in any order fills regions of ids far
// faster than chance would. Fixed memory. Thread-safe, with one lock for each region.
class SweepDetector {
 public:
  SweepDetector();

  // The more objects there are, the longer a coincidence stays unlikely.
  void SetObjectCount(uint64_t count);
  // An object that its reader has `announced` counts as local, whatever its id.
  ReadPattern Note(uint64_t id, uint32_t offset, uint32_t size, Instant now,
                   bool announced = false);

 private:
  struct Region {
    Mutex mutex;
    uint64_t number GUARDED_BY(mutex) = UINT64_MAX;
    // An episode lasts while reads of new ids follow each other closely.
    uint64_t episode GUARDED_BY(mutex) = 0;  // a bit for each id
    uint64_t last_tick GUARDED_BY(mutex) = 0;
    bool follows_dense GUARDED_BY(mutex) = false;
  };

  // The last read of some object.
  struct Visit {
    Mutex mutex;
    uint64_t id GUARDED_BY(mutex) = 0;
    uint32_t start GUARDED_BY(mutex) = 0;
    uint32_t end GUARDED_BY(mutex) = 0;
    Instant time GUARDED_BY(mutex);
    ReadPattern pattern GUARDED_BY(mutex);
  };

  ReadPattern NoteAccess(uint64_t id, uint32_t size, bool announced);
  bool IsDenseNow(uint64_t region_number, uint64_t tick);

  std::vector<Region> regions_;
  std::vector<Visit> visits_;
  std::atomic<uint64_t> patience_ticks_ = 0;
  std::atomic<uint64_t> tick_ = 0;   // counts accesses
  std::atomic<int64_t> streak_ = 0;  // rises with local reads, and falls faster with others
};

}  // namespace hotrapfs::tiering
