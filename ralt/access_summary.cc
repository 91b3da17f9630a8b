#include "ralt/access_summary.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace hotrapfs::ralt {
namespace {

// Where each level above the first begins. A second read gives from 1.35 to 2.
constexpr std::array kLevelScores = {1.3F, 1.75F, 2.3F, 3.3F, 5.0F, 9.0F};
static_assert(2 * (kLevelScores.size() + 1) == kClassCount);

// Not zero, so that a key which is read on and on rises even while the clock stands still.
constexpr float kBurstScore = 1.0F / 16;
constexpr float kMaxScore = 15;

}  // namespace

int AccessSummary::key_class() const {
  const auto level = std::upper_bound(kLevelScores.begin(), kLevelScores.end(), score);
  return 2 * static_cast<int>(level - kLevelScores.begin()) + (burst ? 1 : 0);
}

void AccessSummary::AddRead(uint32_t read_bytes, Tick now) {
  if (!RememberedAt(now)) *this = {};
  const Tick age = Elapsed(last, now);
  burst = exists() && age < kBurstTicks;
  score = std::min(kMaxScore, score * std::exp2(-static_cast<float>(age) / kScoreHalfLifeTicks) +
                                  (burst ? kBurstScore : 1));
  size_bytes = std::max(read_bytes, 1U);
  last = now;
  proven = false;
}

}  // namespace hotrapfs::ralt
