#pragma once

#include <cstdint>

#include "ralt/access_record.h"
#include "ralt/ralt.h"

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

// Keeps the clocks, and decides which read makes a key hot: the second within the window, or the
// third while slow reads repeat no more often than chance explains. Does no I/O.
class Admission {
 public:
  // What outlasts a mount. The sums fade as reads go on.
  struct State {
    double read_ticks = 0;
    double miss_ticks = 0;
    double missed_bytes = 0;
    double slow_bytes = 0;  // the part of `missed_bytes` that the fast tier did not have
    double repeats = 0;     // among slow reads
    double chance_repeats = 0;
  };

  Admission() = default;
  explicit Admission(const State& state) : state_(state) {}

  // Adds a read to `record`, which must be whole unless it is hot. True if the key should turn hot.
  bool Read(AccessRecord& record, uint32_t size_bytes, Access access, const TierSizes& sizes);

  Moment now() const;
  const State& state() const { return state_; }

 private:
  void CountMiss(uint32_t size_bytes, bool slow, bool repeat, const TierSizes& sizes);
  bool RepeatsBeatChance() const;

  State state_;
};

}  // namespace hotrapfs::ralt
