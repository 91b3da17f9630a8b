#include "ralt/access_record.h"

#include <algorithm>
#include <cmath>

namespace hotrapfs::ralt {

float AccessRecord::ScoreAt(Tick now) const {
  return score * std::exp2(-static_cast<float>(Elapsed(last.read, now)) / kScoreHalfLifeTicks);
}

float AccessRecord::CounterAt(Tick now) const {
  return std::max(0.0F,
                  counter - static_cast<float>(Elapsed(last.read, now)) / kCounterPeriodTicks);
}

void AccessRecord::AddRead(uint32_t read_bytes, Moment now) {
  size_bytes = std::max(read_bytes, 1U);
  score = ScoreAt(now.read) + 1;
  counter = std::min(kCounterMax, CounterAt(now.read) + kCounterStep);
  last = now;
}

AccessRecord Merge(const AccessRecord& older, AccessRecord newer) {
  if (newer.whole) return newer;
  newer.score += older.ScoreAt(newer.last.read);
  newer.counter = std::min(kCounterMax, newer.counter + older.CounterAt(newer.last.read));
  newer.whole = older.whole;
  return newer;
}

}  // namespace hotrapfs::ralt
