#include "ralt/threshold_sampler.h"

#include <algorithm>
#include <functional>
#include <limits>

namespace hotrapfs::ralt {
namespace {

// At least half of them are in use, which puts a threshold within about 1% of its target.
constexpr size_t kMaxSamples = 8192;

}  // namespace

void ThresholdSampler::Add(double rank, uint64_t size) {
  total_ += size;
  while (next_point_ < total_) {
    samples_.push_back(rank);
    if (samples_.size() == kMaxSamples) {
      for (size_t i = 0; i < kMaxSamples / 2; ++i) samples_[i] = samples_[2 * i + random_() % 2];
      samples_.resize(kMaxSamples / 2);
      stride_ *= 2;
    }
    next_point_ += 1 + random_() % (2 * stride_ - 1);
  }
}

double ThresholdSampler::ThresholdToKeep(uint64_t size) const {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  if (size >= total_) return -kInfinity;
  const auto kept = static_cast<size_t>(static_cast<double>(size) / total_ * samples_.size());
  if (kept == 0) return kInfinity;
  std::vector<double> ranks = samples_;
  std::nth_element(ranks.begin(), ranks.begin() + kept - 1, ranks.end(), std::greater<>());
  return ranks[kept - 1];
}

}  // namespace hotrapfs::ralt
