#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/counter.h"
#include "base/mutex.h"
#include "tiering/cache/budget.h"
#include "tiering/cache/entry.h"
#include "tiering/cache/ghost.h"
#include "tiering/cache/index.h"
#include "tiering/cache/miss_cost.h"
#include "tiering/cache/pool.h"
#include "tiering/cache/reclaimer.h"

namespace hotrapfs::tiering::cache {

// Holds the values and pointers of one part of the keys, and decides what to admit and evict.
// Thread-safe. Only Find and RowVersion take no lock.
class Shard {
 public:
  // What all shards have in common. It must outlive them.
  struct Shared {
    Budget& budget;
    Reclaimer& reclaimer;
    Ghost& evicted_values;
    Ghost& evicted_pointers;
    Ghost& failed_trials;  // rows that were evicted from their trial
    // The targets of one shard. They include the memory of its index.
    std::atomic<uint64_t> value_target_bytes = 0;
    std::atomic<uint64_t> pointer_target_bytes = 0;
  };

  struct Totals {
    uint64_t value_bytes = 0;
    uint64_t pointer_bytes = 0;
    uint64_t index_bytes = 0;
    uint64_t value_hits = 0;
    uint64_t pointer_hits = 0;
    uint64_t object_misses = 0;
    uint64_t row_misses = 0;
  };

  explicit Shard(Shared& shared);

  // Counts a use. The entry is valid within the caller's rcu::ReadSection.
  const Entry* FindObject(const Key& key) { return Find(key, object_misses_); }
  const Entry* FindRow(const Key& key) { return Find(key, row_misses_); }

  void AdmitObject(const Key& key, std::string_view bytes, const RecordPointer& pointer, Tier tier,
                   const MissMeter& miss);

  uint64_t RowVersion(const Key& key) const { return row_versions_[StripeOf(key)]; }
  void FillRow(const Key& key, std::string_view value, uint64_t version, float cost);
  void StoreRow(const Key& key, std::string_view value);
  void EraseRow(const Key& key);

  // Evicts down to the targets.
  void Trim();
  void AddTo(Totals& totals) const;

 private:
  static constexpr size_t kVersionStripes = 64;
  static size_t StripeOf(const Key& key) { return (key.hash >> 16) % kVersionStripes; }

  const Entry* Find(const Key& key, Counter& misses);

  Entry* Resident(const Key& key) REQUIRES(mutex_) {
    return static_cast<Entry*>(index_->Find(key));
  }
  Pool& PoolOf(const Entry& entry) REQUIRES(mutex_);
  uint64_t LimitOf(const Pool& pool) const REQUIRES(mutex_);
  bool ValuesAreGrowing() const REQUIRES(mutex_);
  bool Fits(const Pool& pool, uint64_t bytes) const REQUIRES(mutex_);
  bool Insert(Entry::Owner entry, int level) REQUIRES(mutex_);
  void MakeRoom(Pool& pool, uint64_t bytes) REQUIRES(mutex_);
  void EvictOne(Pool& pool) REQUIRES(mutex_);
  void Drop(Entry* entry) REQUIRES(mutex_);
  void AccountForIndex() REQUIRES(mutex_);

  Shared& shared_;
  const std::unique_ptr<Index> index_;
  std::array<std::atomic<uint64_t>, kVersionStripes> row_versions_{};

  mutable Mutex mutex_;
  Pool values_ GUARDED_BY(mutex_);
  Pool pointers_ GUARDED_BY(mutex_);
  Pool trial_rows_ GUARDED_BY(mutex_);  // part of the values' share, aged by values_.now()
  uint64_t index_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t index_growth_bytes_ GUARDED_BY(mutex_) = 0;
  // Means of recent misses.
  float row_cost_ GUARDED_BY(mutex_) = kLookupCost;
  float block_miss_rate_ GUARDED_BY(mutex_) = 1;

  alignas(64) Counter value_hits_;
  Counter pointer_hits_;
  Counter object_misses_;
  Counter row_misses_;
  // The pools' time, which Find reads without the lock.
  const std::atomic<Tick>& value_ticks_ = values_.ticks();
  const std::atomic<Tick>& pointer_ticks_ = pointers_.ticks();
};

}  // namespace hotrapfs::tiering::cache
