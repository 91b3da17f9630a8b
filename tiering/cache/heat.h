#pragma once

#include <atomic>
#include <cstdint>

namespace hotrapfs::tiering::cache {

// Time in a pool, which passes as entries come in. It wraps around.
using Tick = uint16_t;
inline constexpr int kTicksPerHalfLife = 64;

// A count of uses that halves every half-life, kept as the tick at which it will be one. So entries
// age without being visited, and a hit is at most one plain store. Racing hits may count as one.
class Heat {
 public:
  // A copy that ages but sees no later use, so it is never hotter than the original.
  struct Snapshot {
    // kTicksPerHalfLife times the binary logarithm of the count.
    int Level(Tick now) const;

    Tick one_at = 0;
  };

  void Reset(Tick now, int level = 0) {
    one_at_.store(static_cast<Tick>(now + level), std::memory_order_relaxed);
  }

  Snapshot snapshot() const { return {one_at_.load(std::memory_order_relaxed)}; }
  int Level(Tick now) const { return snapshot().Level(now); }
  void Touch(Tick now);

 private:
  std::atomic<Tick> one_at_ = 0;
};

}  // namespace hotrapfs::tiering::cache
