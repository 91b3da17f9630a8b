#include "tiering/read/promotion_cache.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::tiering {
namespace {

// What the map, the pointer and the string add to each object.
constexpr uint64_t kPromotionOverheadBytes = 128;

}  // namespace

uint64_t TotalBytes(const ObjectMap& objects) {
  uint64_t total = 0;
  for (const auto& [id, bytes] : objects) total += bytes->size();
  return total;
}

IdSet IdsOf(const ObjectMap& objects) {
  IdSet ids;
  for (const auto& [id, bytes] : objects) ids.Add(id);
  return ids;
}

void PromotionCache::Insert(uint64_t id, std::shared_ptr<const std::string> bytes) {
  const uint64_t size = bytes->size() + kPromotionOverheadBytes;
  const MutexLock lock(mutex_);
  // Half as much again may arrive while the fast-tier thread is on its way.
  if (mutable_bytes_ > capacity_bytes_ * 3 / 2 || !mutable_.emplace(id, std::move(bytes)).second) {
    return;
  }
  const bool was_full = mutable_bytes_ >= capacity_bytes_;
  mutable_bytes_ += size;
  if (mutable_bytes_ >= capacity_bytes_ && !was_full) {
    due_ = clock_.Now();
    flusher_.Wake();
  } else if (mutable_.size() == 1) {
    due_ = clock_.Now() + patience_;
    flusher_.Wake(patience_);
  }
}

std::shared_ptr<const std::string> PromotionCache::Find(uint64_t id) const {
  const MutexLock lock(mutex_);
  for (const ObjectMap* part : {&mutable_, &immutable_}) {
    if (const auto found = part->find(id); found != part->end()) return found->second;
  }
  return nullptr;
}

void PromotionCache::Erase(const IdSet& ids) {
  const MutexLock lock(mutex_);
  std::erase_if(mutable_, [&](const ObjectMap::value_type& object) {
    if (!ids.Contains(object.first)) return false;
    mutex_.AssertHeld();
    mutable_bytes_ -= object.second->size() + kPromotionOverheadBytes;
    return true;
  });
}

Worker::Delay PromotionCache::UntilDue() const {
  const MutexLock lock(mutex_);
  if (mutable_.empty()) return Worker::kUntilWoken;
  return std::max(due_ - clock_.Now(), *Worker::kAtOnce);
}

ObjectMap PromotionCache::Peek() const {
  const MutexLock lock(mutex_);
  return mutable_;
}

ObjectMap PromotionCache::BeginFlush() {
  const MutexLock lock(mutex_);
  mutable_bytes_ = 0;
  return immutable_ = std::exchange(mutable_, {});
}

void PromotionCache::EndFlush(const ObjectMap& waiting) {
  uint64_t returned_bytes = 0;
  for (const auto& [id, bytes] : waiting) {
    if (returned_bytes >= capacity_bytes_ / 2) break;
    returned_bytes += bytes->size() + kPromotionOverheadBytes;
    Insert(id, bytes);
  }
  ObjectMap flushed;  // freed outside the lock
  const MutexLock lock(mutex_);
  flushed.swap(immutable_);
}

}  // namespace hotrapfs::tiering
