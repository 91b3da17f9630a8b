#include "tiering/cache/adaptive_cache.h"

#include <algorithm>
#include <atomic>
#include <bit>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "base/rcu.h"
#include "base/units.h"
#include "base/worker.h"
#include "tiering/cache/admission_credit.h"
#include "tiering/cache/block_share.h"
#include "tiering/cache/boundary_tuner.h"
#include "tiering/cache/shard.h"

namespace hotrapfs::tiering::cache {
namespace {

static_assert(Key::kMaxRowBytes == DramCache::kMaxRowKeyBytes);

// A share that uses this much of its target has no room.
constexpr double kFullAt = 0.85;

// Everything that follows from the size of the cache.
struct Dimensions {
  explicit Dimensions(uint64_t size_bytes)
      : shards(std::bit_floor(std::clamp<uint64_t>(size_bytes / (4 * kMiB), 1, 1024))),
        ghost_reach_bytes(size_bytes / 8),
        grace_bytes(std::min(size_bytes / 16, std::clamp(size_bytes / 64, 512 * kKiB, 64 * kMiB))),
        epoch_misses(std::max<uint64_t>(size_bytes / (16 * kKiB), 512)) {}

  uint64_t shards;
  uint64_t ghost_reach_bytes;
  uint64_t grace_bytes;  // for entries between their eviction and the end of a grace period
  uint64_t epoch_misses;
};

// A fixed split is held to the same floor for blocks as a tuned one.
CacheSplit Feasible(CacheSplit split) {
  split = {std::max(split.records, 0.0), std::max(split.pointers, 0.0)};
  const double excess = (split.records + split.pointers) / (1 - BoundaryTuner::kLeastBlocks);
  return excess > 1 ? CacheSplit{split.records / excess, split.pointers / excess} : split;
}

uint64_t PartOf(uint64_t bytes, double fraction) {
  return static_cast<uint64_t>(static_cast<double>(bytes) * fraction);
}

Epoch::Share ShareDuring(const CacheShareStats& before, const CacheShareStats& after, double gain,
                         uint64_t index_bytes) {
  const uint64_t lookups = std::max<uint64_t>(1, after.lookups - before.lookups);
  const bool has_room = after.used_bytes + index_bytes < PartOf(after.target_bytes, kFullAt);
  return {.gain = gain,
          .hit_rate = static_cast<double>(after.hits - before.hits) / static_cast<double>(lookups),
          .filling = has_room && after.used_bytes > before.used_bytes + after.target_bytes / 128,
          .has_room = has_room};
}

// Joins the parts: it routes keys to shards, feeds the tuner, and passes its targets on.
class AdaptiveCache final : public DramCache {
 public:
  AdaptiveCache(const CacheOptions& options, const Clock& clock, SettledBy settled_by)
      : options_(options), clock_(clock) {
    for (uint64_t i = 0; i < dimensions_.shards; ++i) {
      shards_.push_back(std::make_unique<Shard>(shared_));
    }
    Apply(Feasible(options.fixed_split.value_or(tuner_.split())), !options.fixed_split);
    if (settled_by == SettledBy::kCaller) return;
    worker_.Start("cache", [this] {
      Settle();
      return Worker::kUntilWoken;
    });
  }

  ~AdaptiveCache() override { worker_.Stop(); }

  Found FindObject(ObjectId id, Use use) override {
    const Key key = Key::OfObject(id);
    const rcu::ReadSection section;
    const Entry* entry = ShardOf(key).FindObject(key);
    if (entry != nullptr && !entry->is_pointer()) {
      use(entry->bytes());
      credit_.NoteHit();
      return {.hit = true};
    }
    MissMeter::OfThisThread() = {};
    return entry == nullptr ? Found{} : Found{.pointer = entry->pointer()};
  }

  bool WantsObject(ObjectId id, uint32_t size_bytes, Tier tier) override {
    if (tier == Tier::kSlow || size_bytes < kLeastRefusedBytes) return true;
    if (values_have_room_.load(std::memory_order_relaxed)) return true;
    // An object that the ghost holds is always admitted, so that the tuner counts its gain.
    if (credit_.TrySpend() || evicted_values_.Holds(Key::OfObject(id).hash)) return true;
    CountMiss(kLookupCost + kFastReadCost);
    return false;
  }

  void AdmitObject(ObjectId id, std::string_view bytes, const RecordPointer& pointer,
                   Tier tier) override {
    const MissMeter meter = std::exchange(MissMeter::OfThisThread(), {});
    const float read_cost = meter.data_block_hit ? 0 : ReadCost(tier);
    const Key key = Key::OfObject(id);
    ShardOf(key).AdmitObject(key, bytes, pointer, tier, meter);
    // Blocks that were read have been counted as they came in.
    CountMiss(kLookupCost + (meter.data_block_read ? 0 : read_cost));
  }

  bool FindRow(std::string_view name, Use use) override {
    if (name.size() > kMaxRowKeyBytes) return false;
    const Key key = Key::OfRow(name);
    const rcu::ReadSection section;
    const Entry* entry = ShardOf(key).FindRow(key);
    if (entry == nullptr) {
      MissMeter::OfThisThread() = {};
      return false;
    }
    use(entry->bytes());
    return true;
  }

  uint64_t RowVersion(std::string_view name) const override {
    if (name.size() > kMaxRowKeyBytes) return 0;
    const Key key = Key::OfRow(name);
    return ShardOf(key).RowVersion(key);
  }

  void FillRow(std::string_view name, std::string_view value, uint64_t version) override {
    if (name.size() > kMaxRowKeyBytes) return;
    const MissMeter meter = std::exchange(MissMeter::OfThisThread(), {});
    const Key key = Key::OfRow(name);
    ShardOf(key).FillRow(key, value, version, meter.lookup_cost());
    CountMiss(kLookupCost);
  }

  void StoreRow(std::string_view name, std::string_view value) override {
    if (name.size() > kMaxRowKeyBytes) return;
    const Key key = Key::OfRow(name);
    ShardOf(key).StoreRow(key, value);
  }

  void EraseRow(std::string_view name) override {
    if (name.size() > kMaxRowKeyBytes) return;
    const Key key = Key::OfRow(name);
    ShardOf(key).EraseRow(key);
  }

  bool FindBlock(uint64_t table, uint64_t offset, Use use) override {
    const bool found = blocks_.Find(table, offset, use);
    if (found) credit_.NoteHit();
    return found;
  }

  void AdmitBlock(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier) override {
    blocks_.Admit(table, offset, bytes, tier);
  }

  void OfferPart(uint64_t table, uint64_t offset, std::string_view bytes) override {
    if (blocks_have_room_.load(std::memory_order_relaxed) || credit_.TrySpend()) {
      blocks_.Admit(table, offset, bytes, Tier::kFast);
    }
  }

  std::shared_ptr<rocksdb::Cache> block_cache() override { return blocks_.rocksdb_cache(); }

  void Settle() override {
    const MutexLock lock(settle_mutex_);
    if (trim_due_.exchange(false)) {
      for (const auto& shard : shards_) shard->Trim();
    }
    reclaimer_.Reclaim();
    budget_.ReturnUnused();
  }

  CacheStats stats() const override { return StatsOf(SumShards()); }

 private:
  static constexpr uint64_t kSmallEntryBytes = 80;
  static constexpr uint64_t kSmallBlockBytes = kKiB;
  // Smaller objects bring neighbours in their block, and refusing them costs disk reads.
  static constexpr uint64_t kLeastRefusedBytes = 2 * kKiB;

  Shard& ShardOf(const Key& key) const { return *shards_[key.hash & (dimensions_.shards - 1)]; }

  uint64_t FixedBytes() const {
    constexpr uint64_t kEmptyShardBytes = sizeof(Shard) + 4 * kKiB;
    return evicted_values_.bytes() + evicted_pointers_.bytes() + evicted_data_.bytes() +
           evicted_metadata_.bytes() + failed_trials_.bytes() +
           dimensions_.shards * kEmptyShardBytes;
  }

  BlockShare::Listener BlockListener() {
    const auto read = [this](BlockShare::Kind kind, uint64_t hash, float cost) {
      GhostOf(kind).Recall(hash, cost);
      CountMiss(cost);
    };
    const auto evicted = [this](BlockShare::Kind kind, uint64_t hash, uint64_t charge) {
      GhostOf(kind).Remember(hash, charge);
    };
    return {read, evicted};
  }

  Ghost& GhostOf(BlockShare::Kind kind) {
    return kind == BlockShare::Kind::kData ? evicted_data_ : evicted_metadata_;
  }

  // Call it with no shard locked.
  void CountMiss(float cost) {
    epoch_cost_.fetch_add(cost, std::memory_order_relaxed);
    const uint64_t misses = misses_.fetch_add(1, std::memory_order_relaxed) + 1;
    if (misses % dimensions_.epoch_misses == 0 && !options_.fixed_split) EndEpoch();
  }

  void EndEpoch() {
    const MutexLock lock(tuner_mutex_);
    const Shard::Totals totals = SumShards();
    const CacheStats after = StatsOf(totals);
    const CacheStats before = std::exchange(epoch_start_, after);
    const uint64_t index_for_pointers = PartOf(totals.index_bytes, split_.pointers / EntryShare());
    const Epoch::Share values =
        ShareDuring(before.records, after.records, evicted_values_.TakeGain(),
                    totals.index_bytes - index_for_pointers);
    values_have_room_ = values.has_room;
    // The blocks' real capacity includes what values and pointers leave unused.
    const CacheShareStats blocks = blocks_.stats();
    blocks_have_room_ = blocks.used_bytes < PartOf(blocks.target_bytes, kFullAt);
    tuner_.Observe({
        .values = values,
        .pointers = ShareDuring(before.pointers, after.pointers, evicted_pointers_.TakeGain(),
                                index_for_pointers),
        .blocks = ShareDuring(before.blocks, after.blocks,
                              std::max(evicted_data_.TakeGain(), evicted_metadata_.TakeGain()), 0),
        .cost = epoch_cost_.exchange(0, std::memory_order_relaxed),
        .misses = dimensions_.epoch_misses,
    });

    Apply(tuner_.split(), tuner_.ghosts_active());
  }

  // The part of the budget that values and pointers have together.
  double EntryShare() const REQUIRES(tuner_mutex_) { return split_.records + split_.pointers; }

  void Apply(const CacheSplit& split, bool ghosts_active) REQUIRES(tuner_mutex_) {
    for (Ghost* ghost :
         {&evicted_values_, &evicted_pointers_, &evicted_data_, &evicted_metadata_}) {
      ghost->set_active(ghosts_active);
    }
    const bool shrinks = split.records < split_.records || split.pointers < split_.pointers;
    split_ = split;
    shared_.value_target_bytes = PartOf(split_bytes_, split.records) / dimensions_.shards;
    shared_.pointer_target_bytes = PartOf(split_bytes_, split.pointers) / dimensions_.shards;
    budget_.SetLimit(PartOf(split_bytes_, EntryShare()) + dimensions_.grace_bytes);
    if (shrinks) {
      trim_due_ = true;
      worker_.Wake();
    }
  }

  Shard::Totals SumShards() const {
    Shard::Totals totals;
    for (const auto& shard : shards_) shard->AddTo(totals);
    return totals;
  }

  CacheStats StatsOf(const Shard::Totals& totals) const {
    CacheStats stats{.policy = CachePolicy::kAdaptive, .size_bytes = options_.size_bytes};
    stats.pointers = {.target_bytes = shared_.pointer_target_bytes * dimensions_.shards,
                      .used_bytes = totals.pointer_bytes,
                      .lookups = totals.pointer_hits + totals.object_misses,
                      .hits = totals.pointer_hits};
    stats.records = {.target_bytes = shared_.value_target_bytes * dimensions_.shards,
                     .used_bytes = totals.value_bytes,
                     .lookups = totals.value_hits + stats.pointers.lookups + totals.row_misses,
                     .hits = totals.value_hits};
    stats.blocks = blocks_.stats();
    stats.blocks.target_bytes =
        Excess(split_bytes_, stats.records.target_bytes + stats.pointers.target_bytes);
    stats.overhead_bytes =
        FixedBytes() + Excess(budget_.charged_bytes(), totals.value_bytes + totals.pointer_bytes);
    stats.ghosts_active = evicted_values_.active();
    return stats;
  }

  const CacheOptions options_;
  const Clock& clock_;
  const Dimensions dimensions_{options_.size_bytes};

  Ghost evicted_values_{dimensions_.ghost_reach_bytes, kSmallEntryBytes};
  Ghost evicted_pointers_{dimensions_.ghost_reach_bytes, kSmallEntryBytes};
  Ghost evicted_data_{dimensions_.ghost_reach_bytes, kSmallBlockBytes};
  Ghost evicted_metadata_{dimensions_.ghost_reach_bytes, kSmallBlockBytes};
  Ghost failed_trials_{dimensions_.ghost_reach_bytes, kSmallEntryBytes};
  // The memory that is split between values, pointers and blocks.
  const uint64_t split_bytes_ = Excess(options_.size_bytes, FixedBytes() + dimensions_.grace_bytes);

  Worker worker_{clock_};
  BlockShare blocks_{PartOf(options_.size_bytes, BoundaryTuner::kLeastBlocks), BlockListener(),
                     clock_};
  Budget budget_{Excess(options_.size_bytes, FixedBytes()),
                 [this](uint64_t bytes) { blocks_.SetCapacity(bytes); }};
  Reclaimer reclaimer_{budget_, worker_, dimensions_.grace_bytes / 4};
  Shard::Shared shared_{budget_, reclaimer_, evicted_values_, evicted_pointers_, failed_trials_};
  std::vector<std::unique_ptr<Shard>> shards_;

  AdmissionCredit credit_;
  std::atomic<bool> values_have_room_ = true;
  std::atomic<bool> blocks_have_room_ = true;

  alignas(64) std::atomic<uint64_t> misses_ = 0;
  std::atomic<double> epoch_cost_ = 0;
  std::atomic<bool> trim_due_ = false;
  Mutex settle_mutex_;  // lets one thread at a time run Settle

  Mutex tuner_mutex_;
  BoundaryTuner tuner_ GUARDED_BY(tuner_mutex_);
  CacheSplit split_ GUARDED_BY(tuner_mutex_);
  CacheStats epoch_start_ GUARDED_BY(tuner_mutex_);
};

}  // namespace

std::unique_ptr<DramCache> MakeAdaptiveCache(const CacheOptions& options, const Clock& clock,
                                             SettledBy settled_by) {
  return std::make_unique<AdaptiveCache>(options, clock, settled_by);
}

}  // namespace hotrapfs::tiering::cache
