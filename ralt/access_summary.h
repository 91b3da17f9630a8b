#pragma once

#include <cstdint>

namespace hotrapfs::ralt {

// Time is counted in bytes read, so an idle store forgets nothing. A tick is this fraction of the
// fast size. Ticks wrap; the worst that follows is that a very old summary looks young for a while.
using Tick = uint16_t;
inline constexpr int kTicksPerFastSize = 64;

constexpr Tick Elapsed(Tick then, Tick now) { return static_cast<Tick>(now - then); }

// A time on both of RALT's clocks.
struct Moment {
  Tick read = 0;  // advanced by every read
  Tick miss = 0;  // advanced by reads of keys that are not hot
};

// Each read adds one to the score. It halves far sooner than in the paper, so that a hot set that
// has moved outscores the old one within a few fast sizes of reads.
inline constexpr float kScoreHalfLifeTicks = 2 * kTicksPerFastSize;
// Each read adds the step to the counter, which falls by one in each period. The step and the
// maximum are those of HotRAP's Algorithm 1. The period is about twice its R, since the least
// popular Zipf keys that still fit are read only about once in eight fast sizes.
inline constexpr float kCounterStep = 2.6F;
inline constexpr float kCounterMax = 5;
inline constexpr float kCounterPeriodTicks = 1.5F * kTicksPerFastSize;

// What is known of the reads of one key. The HotRAP paper calls it an access record. The score and
// the counter are as of `last.read`.
struct AccessSummary {
  uint32_t size_bytes = 0;  // zero if the key has no history
  float score = 0;
  float counter = 0;
  Moment last;
  bool hot = false;             // the tag of HotRAP's Algorithm 1
  bool repeated = false;        // the last read came soon after the one before
  bool replaces_older = false;  // replaces the key's older summaries rather than adding to them

  bool exists() const { return size_bytes != 0; }
  float ScoreAt(Tick now) const;
  float CounterAt(Tick now) const;
  bool StableAt(Tick now) const { return hot && CounterAt(now) > 0; }

  void AddRead(uint32_t read_bytes, Moment now);
};

AccessSummary Merge(const AccessSummary& older, AccessSummary newer);

}  // namespace hotrapfs::ralt
