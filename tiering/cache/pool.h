#pragma once

#include <atomic>
#include <cstdint>
#include <deque>

#include "tiering/cache/entry.h"
#include "tiering/cache/heat.h"

namespace hotrapfs::tiering::cache {

// AC-Key's efficiency factor: the reads that a hit saves, for each byte that the entry takes.
// `row_cost` is what a miss of a row costs at present.
float Efficiency(const Entry& entry, float row_cost);

// Entries that compete for one share of memory, on the face of a clock. It owns them. Only now()
// is thread-safe.
class Pool {
 public:
  Pool() = default;
  ~Pool();
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;

  void Add(Entry::Owner entry);
  Entry::Owner Take(Entry* entry);

  // The entry under the hand, which then moves on: about the oldest. The pool must not be empty.
  Entry* Next();
  // Of the next few entries, the one whose heat times efficiency is least.
  Entry* Victim(float row_cost);

  // Lets the time pass in which `bytes` come into a pool of `limit_bytes`. A half-life is one
  // turnover of the pool.
  void Age(uint64_t bytes, uint64_t limit_bytes);
  Tick now() const { return now_.load(std::memory_order_relaxed); }

  uint64_t bytes() const { return bytes_; }
  bool empty() const { return entries_.empty(); }

 private:
  std::deque<Entry*> entries_;
  size_t hand_ = 0;
  uint64_t bytes_ = 0;
  uint64_t bytes_since_tick_ = 0;
  std::atomic<Tick> now_ = 0;
};

}  // namespace hotrapfs::tiering::cache
