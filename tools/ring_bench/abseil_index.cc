#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <memory>

#include "base/mutex.h"
#include "tools/ring_bench/indexes.h"

namespace hotrapfs::tiering::cache {
namespace {

class AbseilIndex final : public Index {
 public:
  IndexNode* Find(const Key& key) override {
    const MutexLock lock(mutex_);
    const auto found = nodes_.find(key);
    return found == nodes_.end() ? nullptr : *found;
  }

  IndexNode* Put(IndexNode* node) override {
    const MutexLock lock(mutex_);
    const auto replaced = nodes_.extract(node->key);
    nodes_.insert(node);
    return replaced ? replaced.value() : nullptr;
  }

  void Remove(IndexNode* node) override {
    const MutexLock lock(mutex_);
    nodes_.erase(node);
  }

  uint64_t bytes() const override {
    const MutexLock lock(mutex_);
    return nodes_.capacity() * kSlotBytes;
  }

  uint64_t growth_bytes() const override {
    const MutexLock lock(mutex_);
    // With many erased slots, the set doubles from 25/32 full.
    const bool may_double = nodes_.size() * 32 >= nodes_.capacity() * 25;
    return may_double ? (nodes_.capacity() + 1) * kSlotBytes : 0;
  }

 private:
  static constexpr uint64_t kSlotBytes = sizeof(void*) + 1;

  static const Key& KeyOf(const Key& key) { return key; }
  static const Key& KeyOf(const IndexNode* node) { return node->key; }

  struct Hash {
    using is_transparent = void;
    // The keys of one shard have the same bottom bits.
    size_t operator()(const auto& item) const { return KeyOf(item).hash >> 16; }
  };
  struct Equal {
    using is_transparent = void;
    bool operator()(const auto& a, const auto& b) const { return KeyOf(a) == KeyOf(b); }
  };

  mutable Mutex mutex_;
  absl::flat_hash_set<IndexNode*, Hash, Equal> nodes_ GUARDED_BY(mutex_);
};

}  // namespace

std::unique_ptr<Index> MakeAbseilIndex() { return std::make_unique<AbseilIndex>(); }

}  // namespace hotrapfs::tiering::cache
