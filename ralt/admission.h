#pragma once

#include <cstdint>

#include "base/id_set.h"
#include "ralt/access_buffer.h"
#include "ralt/access_summary.h"

namespace hotrapfs::ralt {

// A read is a repeat if the key was last read within this much of the miss clock. With the
// paper's 0.07 of the fast size, a hot set of half that size needs many reads of each key.
inline constexpr Tick kWindowTicks = kTicksPerFastSize * 6 / 10;

constexpr bool InWindow(const AccessSummary& summary, Moment now) {
  return summary.size_bytes != 0 && Elapsed(summary.last.miss, now.miss) <= kWindowTicks;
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
  // What is saved for the next mount. The sums fade as reads go on.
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

  // Adds a read to `summary`, which must hold the key's whole past unless it is hot. Returns
  // whether the key should turn hot.
  bool Read(const LoggedAccess& read, AccessSummary& summary, const TierSizes& sizes);
  // Stable keys that scored up to `score` were evicted to make room for others.
  void NoteDisplaced(uint64_t bytes, float score, const TierSizes& sizes);

  bool HotSetIsArriving() const;
  Moment now() const;
  const State& state() const { return state_; }

 private:
  bool Miss(const LoggedAccess& read, const AccessSummary& before, AccessSummary& summary,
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
  AccessSummary best_displaced_;
};

}  // namespace hotrapfs::ralt
