#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <vector>

namespace hotrapfs::tiering {

// What one read says about the reader.
struct Reading {
  bool continues = false;  // a further part of an object that is being read: no new access
  bool local = false;      // several neighbours were read just now
  bool in_order = false;   // many were, and all of them lie before this one
  bool sweep = false;      // part of a long pass over many objects, which should make none hot
  bool habitual = false;   // swept for the third time in a short while: a working set after all
};

// Tells sweeps (tar, rsync, grep -r, one large file) from other reads by the ids alone. Files that
// were written together have neighbouring ids, so a sweep in any order fills regions of ids far
// faster than chance would. Fixed memory. Thread-safe, with one lock for each region.
class SweepDetector {
 public:
  using Clock = std::chrono::steady_clock;

  // A pass of more than `working_set_bytes` is never a habit.
  explicit SweepDetector(uint64_t working_set_bytes);

  // The more objects there are, the longer a coincidence stays unlikely.
  void SetObjectCount(uint64_t count);
  Reading Note(uint64_t id, uint32_t offset, uint32_t size, Clock::time_point now);

 private:
  struct Region {
    std::mutex mutex;
    uint64_t number = UINT64_MAX;
    // An episode lasts while reads of new ids follow each other closely.
    uint64_t episode = 0;  // a bit for each id
    uint64_t last_tick = 0;
    bool follows_dense = false;
    // What sweeps have read here lately.
    uint64_t swept_once = 0;
    uint64_t swept_twice = 0;
    uint64_t swept_at_bytes = 0;
    Clock::time_point swept_at;
  };

  // The last read of some object.
  struct Visit {
    std::mutex mutex;
    uint64_t id = 0;
    uint32_t start = 0;
    uint32_t end = 0;
    Clock::time_point time;
    Reading reading;
  };

  Reading NoteAccess(uint64_t id, uint32_t size, Clock::time_point now);
  bool IsDenseNow(uint64_t region_number, uint64_t tick);
  bool NoteSwept(Region& region, uint64_t bit, Clock::time_point now) const;

  const uint64_t working_set_bytes_;
  std::vector<Region> regions_;
  std::vector<Visit> visits_;
  std::atomic<uint64_t> patience_ticks_ = 0;
  std::atomic<uint64_t> tick_ = 0;  // counts accesses
  std::atomic<uint64_t> swept_bytes_ = 0;
  std::atomic<int64_t> streak_ = 0;  // rises with local reads, and falls faster with others
};

}  // namespace hotrapfs::tiering
