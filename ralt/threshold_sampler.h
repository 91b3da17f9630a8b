#pragma once

#include <cstdint>
#include <random>
#include <vector>

namespace hotrapfs::ralt {

// Finds, in one pass and fixed memory, the rank above which keys have a given total size. It
// lays the keys end to end and notes the rank at random points along them.
class ThresholdSampler {
 public:
  void Add(double rank, uint64_t size);
  // Keys that rank at least this high add up to about `size`. Minus infinity if all of them fit,
  // and infinity if none does.
  double ThresholdToKeep(uint64_t size) const;

  uint64_t total() const { return total_; }

 private:
  std::vector<double> samples_;
  uint64_t total_ = 0;
  uint64_t next_point_ = 0;
  uint64_t stride_ = 1;  // the mean distance between points, doubled whenever `samples_` fills
  std::mt19937_64 random_;
};

}  // namespace hotrapfs::ralt
