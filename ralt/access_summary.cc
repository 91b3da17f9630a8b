#include "ralt/access_summary.h"

#include <algorithm>
#include <cmath>

namespace hotrapfs::ralt {

float AccessSummary::ScoreAt(Tick now) const {
  return score * std::exp2(-static_cast<float>(Elapsed(last.read, now)) / kScoreHalfLifeTicks);
}

float AccessSummary::CounterAt(Tick now) const {
  return std::max(0.0F,
                  counter - static_cast<float>(Elapsed(last.read, now)) / kCounterPeriodTicks);
}

void AccessSummary::AddRead(uint32_t read_bytes, Moment now) {
  size_bytes = std::max(read_bytes, 1U);
  score = ScoreAt(now.read) + 1;
  counter = std::min(kCounterMax, CounterAt(now.read) + kCounterStep);
  last = now;
}

AccessSummary Merge(const AccessSummary& older, AccessSummary newer) {
  if (newer.replaces_older) return newer;
  newer.score += older.ScoreAt(newer.last.read);
  newer.counter = std::min(kCounterMax, newer.counter + older.CounterAt(newer.last.read));
  newer.replaces_older = older.replaces_older;
  return newer;
}

}  // namespace hotrapfs::ralt
