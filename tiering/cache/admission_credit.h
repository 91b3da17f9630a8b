#pragma once

#include <atomic>

namespace hotrapfs::tiering::cache {

// Putting an object in a full cache, and another out, takes about a tenth as long as a read of the
// fast disk. Where reads are spread over far more than fits, that buys nothing: any set of objects
// is hit as often as any other. So each hit pays for one admission, and eight misses do too, which
// lets a new hot set in. From a hit rate of about a half, nothing is refused. Thread-safe.
class AdmissionCredit {
 public:
  void NoteHit() {
    // While hits abound they write nothing.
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
