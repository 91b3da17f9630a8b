#include "tiering/cache/boundary_tuner.h"

#include <algorithm>
#include <cmath>

namespace hotrapfs::tiering::cache {
namespace {

constexpr double kLeastRate = 0.125;
constexpr double kMostRate = 2;
constexpr double kLongestStep = 1.0 / 16;
constexpr double kHitRateSmoothing = 0.25;
constexpr double kCalmTolerance = 0.04;
// A floor for an epoch's cost. A sweep's misses cost next to nothing, so without it a tiny gain
// would look large, and blocks would take the values' share.
constexpr double kLeastCostPerMiss = 0.4;

}  // namespace

// The step is in proportion to the difference between the gains, as a part of the epoch's cost. So
// a sweep, in which no ghost gains anything, moves nothing.
double BoundaryTuner::Boundary::Step(double gain, double rival_gain, double cost) {
  const double stake = (gain - rival_gain) / cost;
  if (stake == 0) return 0;
  rate_ = std::clamp(rate_ * (stake * last_step_ < 0 ? 0.5 : 1.3), kLeastRate, kMostRate);
  return last_step_ = std::clamp(rate_ * stake, -kLongestStep, kLongestStep);
}

void BoundaryTuner::Observe(const Epoch& epoch) {
  if (ghosts_active() && epoch.cost > 0 && !epoch.values.filling) MoveBoundaries(epoch);
  WatchForChange(epoch);
}

void BoundaryTuner::MoveBoundaries(const Epoch& epoch) {
  const double cost = std::max(epoch.cost, kLeastCostPerMiss * static_cast<double>(epoch.misses));
  if (!epoch.pointers.filling) {
    const double wanted = lower_.Step(epoch.values.gain, epoch.pointers.gain, cost);
    const double step =
        std::max(std::min(wanted, split_.pointers - kLeastPointers), kLeastValues - split_.records);
    split_.records += step;
    split_.pointers -= step;
  }

  // Values and pointers grow or shrink together, each in proportion to its size.
  const double values = split_.records;
  const double pointers = epoch.pointers.filling ? 0 : split_.pointers;
  const double entries = values + pointers;
  const double gain = (values * epoch.values.gain + pointers * epoch.pointers.gain) / entries;
  const double spare = 1 - kLeastBlocks - split_.records - split_.pointers;
  const double rival_gain = epoch.blocks.has_room ? 0 : epoch.blocks.gain;
  const double step = std::min(upper_.Step(gain, rival_gain, cost), spare);
  split_.records = std::max(kLeastValues, split_.records + step * values / entries);
  split_.pointers = std::max(kLeastPointers, split_.pointers + step * pointers / entries);
}

void BoundaryTuner::WatchForChange(const Epoch& epoch) {
  const std::array latest{epoch.values.hit_rate, epoch.pointers.hit_rate, epoch.blocks.hit_rate};
  for (size_t i = 0; i < latest.size(); ++i) {
    hit_rates_[i] += kHitRateSmoothing * (latest[i] - hit_rates_[i]);
  }
  const std::array state{hit_rates_[0], hit_rates_[1], hit_rates_[2], split_.records,
                         split_.pointers};
  const auto near = [](double a, double b) { return std::abs(a - b) <= kCalmTolerance; };
  if (std::equal(state.begin(), state.end(), calm_start_.begin(), near)) {
    calm_epochs_ = std::min(calm_epochs_ + 1, kEpochsToSettle);
  } else {
    calm_start_ = state;
    calm_epochs_ = 0;
  }
}

}  // namespace hotrapfs::tiering::cache
