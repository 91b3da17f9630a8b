#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <utility>

#include "base/mutex.h"
#include "tiering/cache/index.h"

namespace hotrapfs::tiering::cache {

// The address of a bucket's first node. The kind of bucket may use the low three bits.
using Head = std::atomic<uintptr_t>;

// The head of a bucket whose nodes are now in the next, larger array.
inline constexpr uintptr_t kBucketMoved = 1;

// A hash table whose readers never wait. Buckets are chosen by the top bits of the hash and sorted
// by key, so doubling the table cuts each bucket in two without reordering it. Each Put cuts a few,
// and no call pays for the whole table. `Bucket` has these static functions:
//
//   Find(head, value of head, key, writers' mutex)    without the mutex
//   Put(head, node), Remove(head, node)
//   Split(head, first hash of the upper half, lower head, upper head)
//
// Split must set the new heads, then store kBucketMoved, and only then cut any link.
template <typename Bucket>
class BucketTable final : public Index {
 public:
  BucketTable(Retire retire, uint64_t max_load) : retire_(std::move(retire)), max_load_(max_load) {}

  ~BucketTable() override {
    Array* array = array_.load();
    std::free(array->larger);
    std::free(array);
  }

  IndexNode* Find(const Key& key) override {
    for (Array* array = array_.load(std::memory_order_acquire);; array = array->larger) {
      Head& head = array->HeadOf(key);
      const uintptr_t value = head.load(std::memory_order_acquire);
      if (value == kBucketMoved) continue;
      if (IndexNode* node = Bucket::Find(head, value, key, mutex_)) return node;
      // A cut may have led the search away from its key.
      if (head.load(std::memory_order_acquire) != kBucketMoved) return nullptr;
    }
  }

  IndexNode* Put(IndexNode* node) override {
    const MutexLock lock(mutex_);
    Grow();
    IndexNode* replaced = Bucket::Put(LiveHead(node->key), node);
    if (replaced == nullptr) ++nodes_;
    return replaced;
  }

  void Remove(IndexNode* node) override {
    const MutexLock lock(mutex_);
    Bucket::Remove(LiveHead(node->key), node);
    --nodes_;
  }

  uint64_t bytes() const override {
    const MutexLock lock(mutex_);
    const Array* array = array_.load();
    return Array::Bytes(array->bits) + (array->larger ? Array::Bytes(array->bits + 1) : 0);
  }

  uint64_t growth_bytes() const override {
    const MutexLock lock(mutex_);
    const Array* array = array_.load();
    return MustDouble(*array) ? Array::Bytes(array->bits + 1) : 0;
  }

 private:
  static constexpr int kFirstBits = 4;
  static constexpr int kSplitsPerPut = 8;

  // Followed in memory by its 2^bits heads.
  struct Array {
    static uint64_t Bytes(int bits) { return sizeof(Array) + (sizeof(Head) << bits); }

    static Array* New(int bits) {
      void* memory = std::calloc(1, Bytes(bits));
      if (memory == nullptr) throw std::bad_alloc();
      return new (memory) Array{bits};
    }

    uint64_t size() const { return uint64_t{1} << bits; }
    Head* heads() { return reinterpret_cast<Head*>(this + 1); }
    Head& HeadOf(const Key& key) { return heads()[key.hash >> (64 - bits)]; }

    const int bits;
    Array* larger = nullptr;  // set before any bucket moves
  };

  bool MustDouble(const Array& array) const REQUIRES(mutex_) {
    return array.larger == nullptr && nodes_ >= max_load_ * array.size();
  }

  Head& LiveHead(const Key& key) REQUIRES(mutex_) {
    Array* array = array_.load();
    Head& head = array->HeadOf(key);
    return head.load() == kBucketMoved ? array->larger->HeadOf(key) : head;
  }

  void Grow() REQUIRES(mutex_) {
    Array* array = array_.load();
    if (MustDouble(*array)) array->larger = Array::New(array->bits + 1);
    Array* larger = array->larger;
    if (larger == nullptr) return;

    for (int i = 0; i < kSplitsPerPut && moved_ < array->size(); ++i, ++moved_) {
      const uint64_t upper = 2 * moved_ + 1;
      Bucket::Split(array->heads()[moved_], upper << (64 - larger->bits),
                    larger->heads()[upper - 1], larger->heads()[upper]);
    }
    if (moved_ < array->size()) return;
    moved_ = 0;
    array_.store(larger, std::memory_order_release);
    retire_(array, Array::Bytes(array->bits));
  }

  std::atomic<Array*> array_ = Array::New(kFirstBits);
  const Retire retire_;
  const uint64_t max_load_;

  alignas(64) mutable Mutex mutex_;  // for writers, away from what readers load
  uint64_t nodes_ GUARDED_BY(mutex_) = 0;
  uint64_t moved_ GUARDED_BY(mutex_) = 0;  // buckets of array_ that have been split
};

}  // namespace hotrapfs::tiering::cache
