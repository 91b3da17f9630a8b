#pragma once

#include <array>

#include "tiering/cache_options.h"

namespace hotrapfs::tiering::cache {

// What happened during a fixed number of misses.
struct Epoch {
  struct Share {
    // What its ghost would have saved. All ghosts reach equally far, so gains compare byte for
    // byte.
    double gain = 0;
    double hit_rate = 0;
    // It is still growing into its target, so its ghost cannot yet say what the last byte is worth.
    bool filling = false;
    // It does not use what it has. Whatever its ghost recalls, more would not help it.
    bool has_room = false;
  };

  Share values;
  Share pointers;
  Share blocks;
  double cost = 0;  // of all the misses, in the unit of the gains
  uint64_t misses = 0;
};

// Decides how the budget is split. The upper boundary lies between blocks and the other two shares,
// and the lower one between values and pointers. Each moves to take memory from the side where a
// byte gains less. Not thread-safe.
//
// This is the hierarchical adaptive caching of Wu, Yang, Zhang and Du, "AC-Key: Adaptive Caching
// for LSM-based Key-Value Stores", USENIX ATC 2020. docs/cache.md lists the differences.
class BoundaryTuner {
 public:
  // A share keeps this much, so that it can always show that it deserves more, and so that
  // metadata always has blocks.
  static constexpr double kLeastValues = 1.0 / 64;
  static constexpr double kLeastPointers = 1.0 / 64;
  static constexpr double kLeastBlocks = 1.0 / 16;

  void Observe(const Epoch& epoch);

  const CacheSplit& split() const { return split_; }
  // False from when hit rates and boundaries have settled until a hit rate moves.
  bool ghosts_active() const { return calm_epochs_ < kEpochsToSettle; }

 private:
  static constexpr int kEpochsToSettle = 32;

  // Speeds up while it keeps its direction, and slows down when it turns, as noise makes it do.
  class Boundary {
   public:
    // How far to move in favour of the side with `gain`, as a part of the budget.
    double Step(double gain, double rival_gain, double cost);

   private:
    double rate_ = 1;
    double last_step_ = 0;
  };

  void MoveBoundaries(const Epoch& epoch);
  void WatchForChange(const Epoch& epoch);

  // Values start large, which costs blocks nothing, since they get whatever values leave unused.
  // With a quarter, and admission at the second read, it took 250,000 reads to beat a block cache.
  CacheSplit split_{.records = 0.75, .pointers = 0.05};
  Boundary upper_;
  Boundary lower_;
  std::array<double, 3> hit_rates_{};   // smoothed
  std::array<double, 5> calm_start_{};  // those and the split, when they last moved
  int calm_epochs_ = 0;
};

}  // namespace hotrapfs::tiering::cache
