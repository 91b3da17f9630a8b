#include "tiering/cache/block_share.h"

#include <malloc.h>
#include <rocksdb/cache.h>

#include <algorithm>
#include <array>
#include <bit>
#include <utility>
#include <vector>

#include "base/counter.h"
#include "base/units.h"
#include "tiering/cache/miss_cost.h"

namespace hotrapfs::tiering::cache {
namespace {

// Room in each of the LRU cache's shards for several of the largest blocks.
constexpr uint64_t kLeastLruShardBytes = 8 * kMaxObjectBytes;
constexpr int kMaxLruShardBits = 6;

// A string's terminator would push a block of 4 KiB into the allocator's next size.
using DataBlock = std::vector<char>;

// RocksDB's own keys have 16 bytes, so these cannot clash with them.
class DataBlockKey {
 public:
  static constexpr size_t kBytes = 17;

  DataBlockKey(uint64_t table, uint64_t offset) : words_{table, offset, 0} {}
  rocksdb::Slice slice() const { return {reinterpret_cast<const char*>(words_.data()), kBytes}; }

 private:
  std::array<uint64_t, 3> words_;
};

std::shared_ptr<rocksdb::Cache> NewLru(uint64_t least_bytes, bool favour_metadata) {
  rocksdb::LRUCacheOptions options;
  options.capacity = least_bytes;
  if (favour_metadata) options.high_pri_pool_ratio = 0.95;
  const auto shard_bits = static_cast<int>(std::bit_width(least_bytes / kLeastLruShardBytes)) - 1;
  options.num_shard_bits = std::clamp(shard_bits, 0, kMaxLruShardBits);
  return rocksdb::NewLRUCache(options);
}

}  // namespace

// The LRU cache tells nobody but a value's deleter of an eviction, so each value is put in a Box
// whose deleter is ours.
class BlockShare::Wrapper final : public rocksdb::Cache {
 public:
  explicit Wrapper(uint64_t capacity_bytes) : lru_(NewLru(capacity_bytes, false)) {}
  Wrapper(uint64_t least_bytes, Listener listener, const Clock& clock)
      : clock_(&clock), listener_(std::move(listener)), lru_(NewLru(least_bytes, true)) {}

  // Only when no other thread uses the cache.
  void StopListening() { listener_ = {}; }

  rocksdb::Status InsertRead(const rocksdb::Slice& key, void* value, size_t charge,
                             DeleterFn deleter, Handle** handle, Priority priority, float cost) {
    if (cost > 0 && listener_.read) listener_.read(KindOf(key), HashOf(key), cost);
    auto* box = new Box{this, value, deleter, charge};
    rocksdb::Status status =
        lru_->Insert(key, box, charge + kBoxBytes, DeleteBox, handle, priority);
    // The value is then still the caller's.
    if (!status.ok() && handle != nullptr) delete box;
    return status;
  }

  uint64_t hits() const { return hits_.value(); }
  uint64_t misses() const { return misses_.value(); }

  using Cache::Insert;
  rocksdb::Status Insert(const rocksdb::Slice& key, void* value, size_t charge, DeleterFn deleter,
                         Handle** handle, Priority priority) override {
    float cost = 0;
    // With no value, RocksDB only reserves memory.
    if (value != nullptr && adaptive()) {
      cost = MetadataReadCost(clock_->Now() - missed_at_);
      MissMeter::OfThisThread().metadata_cost += cost;
    }
    return InsertRead(key, value, charge, deleter, handle, adaptive() ? Priority::HIGH : priority,
                      cost);
  }

  using Cache::Lookup;
  Handle* Lookup(const rocksdb::Slice& key, rocksdb::Statistics* statistics) override {
    Handle* handle = lru_->Lookup(key, statistics);
    (handle != nullptr ? hits_ : misses_).Add();
    if (handle == nullptr && adaptive()) missed_at_ = clock_->Now();
    return handle;
  }

  void* Value(Handle* handle) override { return BoxOf(handle).value; }
  size_t GetCharge(Handle* handle) const override { return BoxOf(handle).charge; }
  DeleterFn GetDeleter(Handle* handle) const override { return BoxOf(handle).deleter; }

  void ApplyToAllEntries(
      const std::function<void(const rocksdb::Slice&, void*, size_t, DeleterFn)>& callback,
      const ApplyToAllEntriesOptions& options) override {
    lru_->ApplyToAllEntries(
        [&callback](const rocksdb::Slice& key, void* value, size_t, DeleterFn) {
          const Box& box = *static_cast<Box*>(value);
          callback(key, box.value, box.charge, box.deleter);
        },
        options);
  }

  using Cache::Release;
  bool Release(Handle* handle, bool erase) override { return lru_->Release(handle, erase); }
  const char* Name() const override { return "HotrapfsBlockShare"; }
  bool Ref(Handle* handle) override { return lru_->Ref(handle); }
  void Erase(const rocksdb::Slice& key) override { lru_->Erase(key); }
  void EraseUnRefEntries() override { lru_->EraseUnRefEntries(); }
  uint64_t NewId() override { return lru_->NewId(); }
  void SetCapacity(size_t capacity) override { lru_->SetCapacity(capacity); }
  void SetStrictCapacityLimit(bool strict) override { lru_->SetStrictCapacityLimit(strict); }
  bool HasStrictCapacityLimit() const override { return lru_->HasStrictCapacityLimit(); }
  size_t GetCapacity() const override { return lru_->GetCapacity(); }
  size_t GetUsage() const override { return lru_->GetUsage(); }
  size_t GetUsage(Handle* handle) const override { return lru_->GetUsage(handle); }
  size_t GetPinnedUsage() const override { return lru_->GetPinnedUsage(); }

 private:
  struct Box {
    Wrapper* owner;
    void* value;
    DeleterFn deleter;
    size_t charge;
  };
  static constexpr size_t kBoxBytes = sizeof(Box) + 16;

  static Kind KindOf(const rocksdb::Slice& key) {
    return key.size() == DataBlockKey::kBytes ? Kind::kData : Kind::kMetadata;
  }

  static uint64_t HashOf(const rocksdb::Slice& key) {
    return std::hash<std::string_view>()(key.ToStringView());
  }

  static void DeleteBox(const rocksdb::Slice& key, void* value) {
    const std::unique_ptr<Box> box(static_cast<Box*>(value));
    const Listener& listener = box->owner->listener_;
    if (box->value != nullptr && listener.evicted) {
      listener.evicted(KindOf(key), HashOf(key), box->charge + kBoxBytes);
    }
    if (box->deleter != nullptr) box->deleter(key, box->value);
  }

  bool adaptive() const { return clock_ != nullptr; }
  const Box& BoxOf(Handle* handle) const { return *static_cast<Box*>(lru_->Value(handle)); }

  static inline thread_local Instant missed_at_;

  const Clock* const clock_ = nullptr;  // null under CachePolicy::kBlock
  Listener listener_;
  const std::shared_ptr<Cache> lru_;  // after listener_, which its boxes use as they go
  alignas(64) Counter hits_;
  Counter misses_;
};

BlockShare::BlockShare(uint64_t capacity_bytes)
    : wrapper_(std::make_shared<Wrapper>(capacity_bytes)) {}

BlockShare::BlockShare(uint64_t least_bytes, Listener listener, const Clock& clock)
    : wrapper_(std::make_shared<Wrapper>(least_bytes, std::move(listener), clock)) {}

// Copies of RocksDB's options may keep the wrapper for longer than the listener lives.
BlockShare::~BlockShare() { wrapper_->StopListening(); }

bool BlockShare::Find(uint64_t table, uint64_t offset,
                      absl::FunctionRef<void(std::string_view)> use) {
  rocksdb::Cache::Handle* handle = wrapper_->Lookup(DataBlockKey(table, offset).slice(), nullptr);
  if (handle == nullptr) return false;
  MissMeter::OfThisThread().data_block_hit = true;
  const auto& block = *static_cast<const DataBlock*>(wrapper_->Value(handle));
  use({block.data(), block.size()});
  wrapper_->Release(handle, /*erase=*/false);
  return true;
}

void BlockShare::Admit(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier) {
  using Priority = rocksdb::Cache::Priority;
  constexpr size_t kHandleBytes = sizeof(DataBlock) + 32;  // with two allocations' headers
  auto* block = new DataBlock(bytes.begin(), bytes.end());
  MissMeter::OfThisThread().data_block_read = true;
  // Without a handle, a block that does not fit is deleted, and that is no failure.
  wrapper_
      ->InsertRead(
          DataBlockKey(table, offset).slice(), block,
          malloc_usable_size(block->data()) + kHandleBytes,
          [](const rocksdb::Slice&, void* value) { delete static_cast<DataBlock*>(value); },
          nullptr, Priority::LOW, ReadCost(tier))
      .PermitUncheckedError();
}

std::shared_ptr<rocksdb::Cache> BlockShare::rocksdb_cache() const { return wrapper_; }

void BlockShare::SetCapacity(uint64_t bytes) { wrapper_->SetCapacity(bytes); }

CacheShareStats BlockShare::stats() const {
  const uint64_t hits = wrapper_->hits();
  return {.target_bytes = wrapper_->GetCapacity(),
          .used_bytes = wrapper_->GetUsage(),
          .lookups = hits + wrapper_->misses(),
          .hits = hits};
}

}  // namespace hotrapfs::tiering::cache
