#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <memory>

namespace hotrapfs::tiering::cache {

// Remembers, in four bytes each, the entries that a cache would still hold if it were larger by
// `reach_bytes`. Thread-safe without locks. It may forget early, and rarely mistakes one entry for
// another; both cost only a little accuracy.
class Ghost {
 public:
  // It has room for entries that are `typical_bytes` or larger on average.
  Ghost(uint64_t reach_bytes, uint64_t typical_bytes);

  // While it is off, it does nothing and recalls nothing.
  void set_active(bool active) { active_.store(active, std::memory_order_relaxed); }
  bool active() const { return active_.load(std::memory_order_relaxed); }

  void Remember(uint64_t hash, uint64_t charge);
  // Whether the entry is within reach. If so it is forgotten, and `saved` is added to the gain.
  bool Recall(uint64_t hash, float saved);
  // Whether Recall would succeed.
  bool Holds(uint64_t hash) { return Find(hash) != nullptr; }
  // What the larger cache would have saved since the last call.
  double TakeGain() { return gain_.exchange(0, std::memory_order_relaxed); }

  uint64_t bytes() const { return sets_ * sizeof(Set); }

 private:
  // A fingerprint, which is never zero, above the step at which the entry left.
  using Slot = std::atomic<uint32_t>;
  struct Set {
    Slot slots[4];
  };
  struct Free {
    void operator()(Set* sets) const { std::free(sets); }
  };

  Slot* Find(uint64_t hash);
  Set& SetOf(uint64_t hash) { return table_[(hash >> 32) * sets_ >> 32]; }

  const uint64_t step_bytes_;
  const uint64_t sets_;
  const std::unique_ptr<Set[], Free> table_;  // from calloc, so that untouched pages cost nothing
  std::atomic<bool> active_ = true;
  std::atomic<uint64_t> evicted_bytes_ = 0;
  std::atomic<double> gain_ = 0;
};

}  // namespace hotrapfs::tiering::cache
