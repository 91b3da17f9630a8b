#pragma once

#include <cstdint>

namespace hotrapfs::ralt {

// Time is counted in bytes read of keys that are neither hot nor on trial. So an idle store forgets
// nothing, and ages keep pace with the turnover of the fast tier at any hit rate. A tick is this
// fraction of the fast size. Ticks wrap; the worst that follows is that a very old summary looks
// young for a while.
using Tick = uint16_t;
inline constexpr int kTicksPerFastSize = 64;

constexpr Tick Elapsed(Tick then, Tick now) { return static_cast<Tick>(now - then); }

// A key that has not been read for this long has no history. Twice as long gains nothing on the
// recorded traces.
inline constexpr Tick kHorizonTicks = 6 * kTicksPerFastSize;
inline constexpr float kScoreHalfLifeTicks = 4 * kTicksPerFastSize;
// Reads this close together are mostly one use of a file, and say little about the next. Counting
// them in full costs up to a sixth more misses on a trace.
inline constexpr Tick kBurstTicks = 2;

// Keys whose reads have been alike: seven levels of score, each with and without a burst.
inline constexpr int kClassCount = 14;
inline constexpr int kReadOnceClass = 0;
constexpr int ScoreLevel(int key_class) { return key_class / 2; }
constexpr bool IsBurst(int key_class) { return key_class % 2 == 1; }

// What is known of the reads of one key. The HotRAP paper calls it an access record.
struct AccessSummary {
  uint32_t size_bytes = 0;  // zero if the key has no history
  float score = 0;          // the reads, fading with time, as of `last`
  Tick last = 0;
  bool admitted = false;  // after the last read it was hot or on trial
  bool burst = false;     // the last read came right after the one before
  bool proven = false;    // the last read was Access::kProven

  bool exists() const { return size_bytes != 0; }
  bool RememberedAt(Tick now) const { return exists() && Elapsed(last, now) < kHorizonTicks; }
  int key_class() const;

  void AddRead(uint32_t read_bytes, Tick now);
};

}  // namespace hotrapfs::ralt
