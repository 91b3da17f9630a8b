#pragma once

#include <atomic>
#include <cstdint>
#include <deque>

#include "tiering/cache/entry.h"
#include "tiering/cache/heat.h"

namespace hotrapfs::tiering::cache {

// Owns the entries that compete for one share of memory, and chooses which to evict. As in the
// CLOCK algorithm, a hand goes round their slots. Only now() and ticks() are thread-safe.
class Pool {
 public:
  Pool() = default;
  ~Pool();
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;

  void Add(Entry::Owner entry);
  Entry::Owner Take(Entry* entry);

  // The entry under the hand, which then moves on: about the oldest. The pool must not be empty.
  Entry* Next() { return NextSlot().entry; }
  // Of the next few entries, the one whose heat times efficiency is least. `row_cost` is what a
  // miss of a row costs at present.
  Entry* Victim(float row_cost);

  // Advances the pool's time for `bytes` that came in. Heat halves each time `limit_bytes` have.
  void Age(uint64_t bytes, uint64_t limit_bytes);
  Tick now() const { return now_.load(std::memory_order_relaxed); }
  const std::atomic<Tick>& ticks() const { return now_; }

  uint64_t bytes() const { return bytes_; }
  bool empty() const { return slots_.empty(); }

 private:
  // A copy of what Victim needs to know of an entry. Entries lie all over memory, and visiting each
  // candidate took a twelfth of the daemon's time under uniform reads.
  struct Slot {
    // The logarithm of heat times efficiency.
    float Worth(Tick now, float row_cost) const;

    Entry* entry;
    uint32_t charge;
    Heat::Snapshot heat;
    EntryKind kind;  // as it was added
  };

  Slot& NextSlot();

  std::deque<Slot> slots_;
  size_t hand_ = 0;
  uint64_t bytes_ = 0;
  uint64_t bytes_since_tick_ = 0;
  std::atomic<Tick> now_ = 0;
};

}  // namespace hotrapfs::tiering::cache
