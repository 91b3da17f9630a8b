#pragma once

#include <cstdint>

#include "base/id_set.h"
#include "ralt/access_buffer.h"
#include "ralt/access_record.h"

namespace hotrapfs::ralt {

// A read is a repeat if the key was last read within this much of the miss clock.
inline constexpr Tick kWindowTicks = kTicksPerFastSize * 6 / 10;

constexpr bool InWindow(const AccessRecord& record, Moment now) {
  return record.size_bytes != 0 && Elapsed(record.last.miss, now.miss) <= kWindowTicks;
}

struct TierSizes {
  uint64_t fast_size_bytes = 0;
  uint64_t hot_capacity_bytes = 0;
  uint64_t slow_data_bytes = 0;
};

// Keeps the clocks, and decides which read makes a key hot. As a rule that is the second within the
// window. It is the third while slow reads repeat no more often than chance explains, and the first
// while so many repeat that a new hot set must be arriving. Does no I/O.
class Admission {
 public:
  // What outlasts a mount. The sums fade as reads go on.
  struct State {
    double read_ticks = 0;
    double miss_ticks = 0;
    double missed_bytes = 0;
    double slow_bytes = 0;  // the part of `missed_bytes` that the fast tier did not have
    double slow_reads = 0;
    double repeats = 0;  // among those
    double chance_repeats = 0;
  };

  Admission() = default;
  explicit Admission(const State& state) : state_(state) {}

  // Adds a read to `record`, which must be whole unless it is hot. True if the key should turn hot.
  bool Read(const LoggedAccess& read, AccessRecord& record, const TierSizes& sizes);
  // Stable keys that scored up to `score` were evicted to make room for others.
  void NoteDisplaced(uint64_t bytes, float score, const TierSizes& sizes);

  bool HotSetIsArriving() const;
  Moment now() const;
  const State& state() const { return state_; }

 private:
  bool Miss(const LoggedAccess& read, const AccessRecord& before, AccessRecord& record,
            const TierSizes& sizes);
  void CountMiss(uint32_t size_bytes, bool slow, bool repeat, const TierSizes& sizes);
  bool RepeatsBeatChance() const;
  bool Thrashing(const TierSizes& sizes) const;

  State state_;
  // Keys that turned hot at their first read. Their second would have been a slow one.
  // They are kept for half a window in the first set, and for another half in the second.
  IdSet new_trials_;
  IdSet old_trials_;
  double trials_turn_ticks_ = 0;
  // Displaced stable data, less an allowance for each byte read since.
  double displaced_bytes_ = 0;
  AccessRecord best_displaced_;
};

}  // namespace hotrapfs::ralt
