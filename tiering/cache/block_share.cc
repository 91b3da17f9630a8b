#include "tiering/cache/block_share.h"

#include <malloc.h>

#include <algorithm>
#include <array>
#include <bit>
#include <utility>

#include "base/counter.h"
#include "base/units.h"
#include "tiering/cache/miss_cost.h"
#include "tiering/compat/observed_cache.h"

namespace hotrapfs::tiering::cache {
namespace {

// Room in each of the LRU cache's shards for several of the largest blocks.
constexpr uint64_t kLeastLruShardBytes = 8 * kMaxObjectBytes;
constexpr int kMaxLruShardBits = 6;

// RocksDB's own keys have 16 bytes, so these cannot clash with them.
class DataBlockKey {
 public:
  static constexpr size_t kBytes = 17;

  DataBlockKey(uint64_t table, uint64_t offset) : words_{table, offset, 0} {}
  rocksdb::Slice slice() const { return {reinterpret_cast<const char*>(words_.data()), kBytes}; }

 private:
  std::array<uint64_t, 3> words_;
};

rocksdb::LRUCacheOptions LruOptions(uint64_t least_bytes, bool favour_metadata) {
  rocksdb::LRUCacheOptions options;
  options.capacity = least_bytes;
  if (favour_metadata) options.high_pri_pool_ratio = 0.95;
  const auto shard_bits = static_cast<int>(std::bit_width(least_bytes / kLeastLruShardBytes)) - 1;
  options.num_shard_bits = std::clamp(shard_bits, 0, kMaxLruShardBits);
  return options;
}

}  // namespace

class BlockShare::Observer final : public CacheObserver {
 public:
  Observer() = default;
  Observer(Listener listener, const Clock& clock)
      : clock_(&clock), listener_(std::move(listener)) {}

  // Only when no other thread uses the cache.
  void StopListening() { listener_ = {}; }

  void OnLookup(bool hit) override {
    (hit ? hits_ : misses_).Add();
    if (!hit && adaptive()) missed_at_ = clock_->Now();
  }

  Priority OnInsert(const rocksdb::Slice& key, Priority wanted) override {
    if (!adaptive() || KindOf(key) == Kind::kData) return wanted;
    const float cost = MetadataReadCost(clock_->Now() - missed_at_);
    MissMeter::OfThisThread().metadata_cost += cost;
    OnRead(key, cost);
    return Priority::HIGH;
  }

  void OnRead(const rocksdb::Slice& key, float cost) const {
    if (cost > 0 && listener_.read) listener_.read(KindOf(key), HashOf(key), cost);
  }

  void OnEvicted(const rocksdb::Slice& key, size_t charge) override {
    if (listener_.evicted) listener_.evicted(KindOf(key), HashOf(key), charge);
  }

  uint64_t hits() const { return hits_.value(); }
  uint64_t misses() const { return misses_.value(); }

 private:
  static Kind KindOf(const rocksdb::Slice& key) {
    return key.size() == DataBlockKey::kBytes ? Kind::kData : Kind::kMetadata;
  }

  static uint64_t HashOf(const rocksdb::Slice& key) {
    return std::hash<std::string_view>()(key.ToStringView());
  }

  bool adaptive() const { return clock_ != nullptr; }

  static inline thread_local Instant missed_at_;

  const Clock* const clock_ = nullptr;  // null under CachePolicy::kBlock
  Listener listener_;
  alignas(64) Counter hits_;
  Counter misses_;
};

BlockShare::BlockShare(uint64_t capacity_bytes)
    : observer_(std::make_shared<Observer>()),
      cache_(NewObservedCache(LruOptions(capacity_bytes, false), observer_)) {}

BlockShare::BlockShare(uint64_t least_bytes, Listener listener, const Clock& clock)
    : observer_(std::make_shared<Observer>(std::move(listener), clock)),
      cache_(NewObservedCache(LruOptions(least_bytes, true), observer_)) {}

// Copies of RocksDB's options may keep the cache for longer than the listener lives.
BlockShare::~BlockShare() { observer_->StopListening(); }

bool BlockShare::Find(uint64_t table, uint64_t offset,
                      absl::FunctionRef<void(std::string_view)> use) {
  rocksdb::Cache::Handle* handle = cache_->Lookup(DataBlockKey(table, offset).slice());
  if (handle == nullptr) return false;
  MissMeter::OfThisThread().data_block_hit = true;
  const auto& block = *static_cast<const CachedBytes*>(cache_->Value(handle));
  use({block.data(), block.size()});
  cache_->Release(handle);
  return true;
}

void BlockShare::Admit(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier) {
  constexpr size_t kHandleBytes = sizeof(CachedBytes) + 32;  // with two allocations' headers
  const DataBlockKey key(table, offset);
  auto block = std::make_unique<CachedBytes>(bytes.begin(), bytes.end());
  const size_t charge = malloc_usable_size(block->data()) + kHandleBytes;
  MissMeter::OfThisThread().data_block_read = true;
  observer_->OnRead(key.slice(), ReadCost(tier));
  InsertBytes(*cache_, key.slice(), std::move(block), charge);
}

std::shared_ptr<rocksdb::Cache> BlockShare::rocksdb_cache() const { return cache_; }

void BlockShare::SetCapacity(uint64_t bytes) { cache_->SetCapacity(bytes); }

CacheShareStats BlockShare::stats() const {
  const uint64_t hits = observer_->hits();
  return {.target_bytes = cache_->GetCapacity(),
          .used_bytes = cache_->GetUsage(),
          .lookups = hits + observer_->misses(),
          .hits = hits};
}

}  // namespace hotrapfs::tiering::cache
