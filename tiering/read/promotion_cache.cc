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
  const std::lock_guard lock(mutex_);
  // Half as much again may arrive while the keeper is on its way.
  if (mutable_bytes_ > capacity_bytes_ * 3 / 2 || !mutable_.emplace(id, std::move(bytes)).second) {
    return;
  }
  const bool was_full = mutable_bytes_ >= capacity_bytes_;
  mutable_bytes_ += size;
  if (mutable_bytes_ >= capacity_bytes_ && !was_full) {
    due_ = Worker::Clock::now();
    keeper_.Wake();
  } else if (mutable_.size() == 1) {
    due_ = Worker::Clock::now() + patience_;
    keeper_.Wake(patience_);
  }
}

std::shared_ptr<const std::string> PromotionCache::Find(uint64_t id) const {
  const std::lock_guard lock(mutex_);
  for (const ObjectMap* part : {&mutable_, &immutable_}) {
    if (const auto found = part->find(id); found != part->end()) return found->second;
  }
  return nullptr;
}

void PromotionCache::Erase(const IdSet& ids) {
  const std::lock_guard lock(mutex_);
  std::erase_if(mutable_, [&](const ObjectMap::value_type& object) {
    if (!ids.Contains(object.first)) return false;
    mutable_bytes_ -= object.second->size() + kPromotionOverheadBytes;
    return true;
  });
}

Worker::Delay PromotionCache::UntilDue() const {
  const std::lock_guard lock(mutex_);
  if (mutable_.empty()) return Worker::kUntilWoken;
  return std::max(due_ - Worker::Clock::now(), *Worker::kAtOnce);
}

ObjectMap PromotionCache::Peek() const {
  const std::lock_guard lock(mutex_);
  return mutable_;
}

ObjectMap PromotionCache::Freeze() {
  const std::lock_guard lock(mutex_);
  mutable_bytes_ = 0;
  return immutable_ = std::exchange(mutable_, {});
}

void PromotionCache::Thaw(const ObjectMap& waiting) {
  uint64_t returned_bytes = 0;
  for (const auto& [id, bytes] : waiting) {
    if (returned_bytes >= capacity_bytes_ / 2) break;
    returned_bytes += bytes->size() + kPromotionOverheadBytes;
    Insert(id, bytes);
  }
  ObjectMap thawed;  // freed outside the lock
  const std::lock_guard lock(mutex_);
  thawed.swap(immutable_);
}

}  // namespace hotrapfs::tiering
