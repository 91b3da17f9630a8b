#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <vector>

namespace hotrapfs::bench {

struct Skew {
  // "hotspot" sends 95% of the picks to the hot items; "zipf" has exponent 0.99; or "uniform".
  std::string name = "hotspot";
  double hot_percent = 5;
  // The most popular item is this far along the order of popularity, which moves the hot set.
  double first_percent = 0;
  // Popular items are neighbours. Otherwise a fixed shuffle gives them cold ones.
  bool clustered = false;
};

// Picks among items numbered from 0. Thread-safe.
class Picker {
 public:
  Picker(uint64_t items, const Skew& skew);

  uint64_t Pick(std::mt19937_64& random) const;

 private:
  std::vector<uint32_t> by_rank_;
  uint64_t hot_items_ = 0;          // for a hotspot
  std::vector<double> cumulative_;  // for Zipf
};

}  // namespace hotrapfs::bench
