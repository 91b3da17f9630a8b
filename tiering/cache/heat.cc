#include "tiering/cache/heat.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <limits>

namespace hotrapfs::tiering::cache {
namespace {

// Counts stop at 128, so that readers do not write to the hottest entries.
constexpr int kMaxLevel = 7 * kTicksPerHalfLife;

// The level of the sum of two counts is the greater level plus this, by the gap between them.
const std::array<uint8_t, kMaxLevel> kSumGain = []() noexcept {
  std::array<uint8_t, kMaxLevel> gains{};
  for (int gap = 0; gap < kMaxLevel; ++gap) {
    const double ratio = std::exp2(-static_cast<double>(gap) / kTicksPerHalfLife);
    gains[gap] = static_cast<uint8_t>(std::lround(kTicksPerHalfLife * std::log2(1 + ratio)));
  }
  return gains;
}();

}  // namespace

int Heat::Snapshot::Level(Tick now) const {
  const int level = static_cast<int16_t>(one_at - now);
  // No use leads this high, even by a reader whose `now` lags: time has wrapped around.
  return level > 2 * kMaxLevel ? std::numeric_limits<int16_t>::min() : level;
}

void Heat::Touch(Tick now) {
  const int level = Level(now);
  if (level >= kMaxLevel) return;
  const int gap = std::abs(level);
  Reset(now, std::max(level, 0) + (gap < kMaxLevel ? kSumGain[gap] : 0));
}

}  // namespace hotrapfs::tiering::cache
