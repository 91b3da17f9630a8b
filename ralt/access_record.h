#pragma once

#include <cstdint>

namespace hotrapfs::ralt {

// Time is counted in bytes read, so an idle store forgets nothing. A tick is this fraction of the
// fast size. Ticks wrap; the worst that follows is that a very old record looks young for a while.
using Tick = uint16_t;
inline constexpr int kTicksPerFastSize = 64;

constexpr Tick Elapsed(Tick then, Tick now) { return static_cast<Tick>(now - then); }

struct Moment {
  Tick read = 0;  // advanced by every read
  Tick miss = 0;  // advanced by reads of keys that are not hot
};

// Exponential smoothing: each read adds one to the score.
inline constexpr float kScoreHalfLifeTicks = 2 * kTicksPerFastSize;
// Algorithm 1's delta-c, c-max and R.
inline constexpr float kCounterStep = 2.6F;
inline constexpr float kCounterMax = 5;
inline constexpr float kCounterPeriodTicks = 1.5F * kTicksPerFastSize;

// What is known of the reads of one key. The score and the counter are as of `last.read`.
struct AccessRecord {
  uint32_t size_bytes = 0;  // zero if the key has no history
  float score = 0;
  float counter = 0;
  Moment last;
  bool hot = false;       // Algorithm 1's tag
  bool repeated = false;  // the last read came soon after the one before
  bool whole = false;     // replaces the key's older records rather than adding to them

  bool exists() const { return size_bytes != 0; }
  float ScoreAt(Tick now) const;
  float CounterAt(Tick now) const;
  bool StableAt(Tick now) const { return hot && CounterAt(now) > 0; }

  void AddRead(uint32_t read_bytes, Moment now);
};

AccessRecord Merge(const AccessRecord& older, AccessRecord newer);

}  // namespace hotrapfs::ralt
