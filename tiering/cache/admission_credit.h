#pragma once

#include <atomic>

namespace hotrapfs::tiering::cache {

// Limits how many objects from the fast disk enter a full cache. Replacing an entry costs about a
// tenth of a read of that disk, and gains nothing when reads are spread over far more than fits.
// So each hit earns one admission. Every eight misses earn one too, so that a new hot set can get
// in. From a hit rate of about a half, nothing is refused. Thread-safe.
class AdmissionCredit {
 public:
  void NoteHit() {
    // At the cap, a hit does not write to memory that other threads share.
    if (credit_.load(std::memory_order_relaxed) < kMostCredit) Add(kPrice);
  }

  // For each miss: whether it may be admitted.
  bool TrySpend() {
    const bool enough = credit_.load(std::memory_order_relaxed) + 1 >= kPrice;
    Add(enough ? 1 - kPrice : 1);
    return enough;
  }

 private:
  static constexpr int kPrice = 8;
  static constexpr int kMostCredit = 1024 * kPrice;

  void Add(int credit) { credit_.fetch_add(credit, std::memory_order_relaxed); }

  alignas(64) std::atomic<int> credit_ = kMostCredit;
};

}  // namespace hotrapfs::tiering::cache
