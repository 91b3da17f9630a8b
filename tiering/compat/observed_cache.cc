#include "tiering/compat/observed_cache.h"

#include <utility>

namespace hotrapfs::tiering {
namespace {

#if ROCKSDB_MAJOR >= 8

class ObservedCache final : public rocksdb::CacheWrapper {
 public:
  ObservedCache(std::shared_ptr<Cache> lru, std::shared_ptr<CacheObserver> observer)
      : CacheWrapper(std::move(lru)), observer_(std::move(observer)) {
    target_->SetEvictionCallback([this](const rocksdb::Slice& key, Handle* handle, auto...) {
      if (Value(handle) != nullptr) observer_->OnEvicted(key, GetCharge(handle));
      return false;  // the cache still frees the value
    });
  }

  const char* Name() const override { return "HotrapfsBlockShare"; }

  // The further arguments are for a secondary cache, and there is none.
  rocksdb::Status Insert(const rocksdb::Slice& key, ObjectPtr value, const CacheItemHelper* helper,
                         size_t charge, Handle** handle, Priority priority
#if ROCKSDB_MAJOR > 8 || ROCKSDB_MINOR >= 7
                         ,
                         const rocksdb::Slice& /*compressed*/, rocksdb::CompressionType /*type*/
#endif
                         ) override {
    if (value != nullptr) priority = observer_->OnInsert(key, priority);
    return target_->Insert(key, value, helper, charge, handle, priority);
  }

  Handle* Lookup(const rocksdb::Slice& key, const CacheItemHelper* helper, CreateContext* context,
                 Priority priority, rocksdb::Statistics* statistics) override {
    Handle* handle = target_->Lookup(key, helper, context, priority, statistics);
    observer_->OnLookup(handle != nullptr);
    return handle;
  }

 private:
  const std::shared_ptr<CacheObserver> observer_;
};

#else

// This cache tells nobody but a value's deleter of an eviction, so each value is put in a Box whose
// deleter is ours.
class ObservedCache final : public rocksdb::Cache {
 public:
  ObservedCache(std::shared_ptr<Cache> lru, std::shared_ptr<CacheObserver> observer)
      : observer_(std::move(observer)), lru_(std::move(lru)) {}

  using Cache::Insert;
  rocksdb::Status Insert(const rocksdb::Slice& key, void* value, size_t charge, DeleterFn deleter,
                         Handle** handle, Priority priority) override {
    if (value != nullptr) priority = observer_->OnInsert(key, priority);
    auto* box = new Box{observer_.get(), value, deleter, charge};
    rocksdb::Status status =
        lru_->Insert(key, box, charge + kBoxBytes, DeleteBox, handle, priority);
    // The value is then still the caller's.
    if (!status.ok() && handle != nullptr) delete box;
    return status;
  }

  using Cache::Lookup;
  Handle* Lookup(const rocksdb::Slice& key, rocksdb::Statistics* statistics) override {
    Handle* handle = lru_->Lookup(key, statistics);
    observer_->OnLookup(handle != nullptr);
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
    CacheObserver* observer;
    void* value;
    DeleterFn deleter;
    size_t charge;
  };
  static constexpr size_t kBoxBytes = sizeof(Box) + 16;

  static void DeleteBox(const rocksdb::Slice& key, void* value) {
    const std::unique_ptr<Box> box(static_cast<Box*>(value));
    if (box->value != nullptr) box->observer->OnEvicted(key, box->charge + kBoxBytes);
    if (box->deleter != nullptr) box->deleter(key, box->value);
  }

  const Box& BoxOf(Handle* handle) const { return *static_cast<Box*>(lru_->Value(handle)); }

  const std::shared_ptr<CacheObserver> observer_;
  const std::shared_ptr<Cache> lru_;  // after observer_, which its boxes use as they go
};

#endif

}  // namespace

std::shared_ptr<rocksdb::Cache> NewObservedCache(const rocksdb::LRUCacheOptions& options,
                                                 std::shared_ptr<CacheObserver> observer) {
  return std::make_shared<ObservedCache>(rocksdb::NewLRUCache(options), std::move(observer));
}

void InsertBytes(rocksdb::Cache& cache, const rocksdb::Slice& key,
                 std::unique_ptr<CachedBytes> bytes, size_t charge) {
  // Without a handle, a value that does not fit is deleted, and that is no failure.
#if ROCKSDB_MAJOR >= 8
  static const rocksdb::Cache::CacheItemHelper kHelper(
      rocksdb::CacheEntryRole::kMisc,
      [](void* value, rocksdb::MemoryAllocator*) { delete static_cast<CachedBytes*>(value); });
  cache.Insert(key, bytes.release(), &kHelper, charge).PermitUncheckedError();
#else
  const auto deleter = [](const rocksdb::Slice&, void* value) {
    delete static_cast<CachedBytes*>(value);
  };
  cache.Insert(key, bytes.release(), charge, deleter).PermitUncheckedError();
#endif
}

}  // namespace hotrapfs::tiering
