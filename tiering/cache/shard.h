#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string_view>

#include "base/counter.h"
#include "tiering/cache/budget.h"
#include "tiering/cache/entry.h"
#include "tiering/cache/ghost.h"
#include "tiering/cache/index.h"
#include "tiering/cache/miss_cost.h"
#include "tiering/cache/pool.h"
#include "tiering/cache/reclaimer.h"

namespace hotrapfs::tiering::cache {

// The records and pointers of one part of the keys: what is admitted, and what makes way for it.
// Thread-safe. Only Find and RowVersion take no lock.
class Shard {
 public:
  // What all shards have in common. It must outlive them.
  struct Commons {
    Budget& budget;
    Reclaimer& reclaimer;
    Ghost& evicted_records;
    Ghost& evicted_pointers;
    Ghost& tried_rows;  // those that left their trial without a place
    // For each shard, its index included.
    std::atomic<uint64_t> record_target_bytes = 0;
    std::atomic<uint64_t> pointer_target_bytes = 0;
  };

  struct Totals {
    uint64_t record_bytes = 0;
    uint64_t pointer_bytes = 0;
    uint64_t index_bytes = 0;
    uint64_t record_hits = 0;
    uint64_t pointer_hits = 0;
    uint64_t object_misses = 0;
    uint64_t row_misses = 0;
  };

  Shard(Commons& commons, IndexKind index);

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

  // These need mutex_.
  Entry* Resident(const Key& key) { return static_cast<Entry*>(index_->Find(key)); }
  Pool& PoolOf(const Entry& entry);
  uint64_t LimitOf(const Pool& pool) const;
  bool RecordsAreGrowing() const;
  bool Fits(const Pool& pool, uint64_t bytes) const;
  bool Insert(Entry::Owner entry, int level);
  void MakeRoom(Pool& pool, uint64_t bytes);
  void EvictOne(Pool& pool);
  void Drop(Entry* entry);
  void AccountForIndex();

  Commons& commons_;
  const std::unique_ptr<Index> index_;
  std::array<std::atomic<uint64_t>, kVersionStripes> row_versions_{};

  mutable std::mutex mutex_;
  Pool records_;
  Pool pointers_;
  Pool trial_rows_;  // part of the records' share, and on their time
  uint64_t index_bytes_ = 0;
  uint64_t index_growth_bytes_ = 0;
  // Means of recent misses.
  float row_cost_ = kLookupCost;
  float block_miss_rate_ = 1;

  alignas(64) Counter record_hits_;
  Counter pointer_hits_;
  Counter object_misses_;
  Counter row_misses_;
};

}  // namespace hotrapfs::tiering::cache
