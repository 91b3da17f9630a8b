#include "tiering/cache/ghost.h"

#include <algorithm>
#include <limits>
#include <new>

namespace hotrapfs::tiering::cache {
namespace {

constexpr uint16_t kStepsInReach = 64;

uint32_t Fingerprint(uint64_t hash) { return std::max<uint32_t>(1, hash >> 16 & 0xffff); }

uint16_t StepsSince(uint32_t slot, uint16_t now) {
  return slot == 0 ? std::numeric_limits<uint16_t>::max() : static_cast<uint16_t>(now - slot);
}

}  // namespace

Ghost::Ghost(uint64_t reach_bytes, uint64_t typical_bytes)
    : step_bytes_(std::max<uint64_t>(1, reach_bytes / kStepsInReach)),
      sets_(std::clamp<uint64_t>(reach_bytes / typical_bytes * sizeof(Slot) / sizeof(Set), 1,
                                 uint64_t{1} << 26)),
      table_(static_cast<Set*>(std::calloc(sets_, sizeof(Set)))) {
  if (table_ == nullptr) throw std::bad_alloc();
}

void Ghost::Remember(uint64_t hash, uint64_t charge) {
  if (!active()) return;
  const auto now = static_cast<uint16_t>(
      (evicted_bytes_.fetch_add(charge, std::memory_order_relaxed) + charge) / step_bytes_);
  Set& set = SetOf(hash);
  Slot* chosen = set.slots;
  uint16_t oldest = 0;
  for (Slot& slot : set.slots) {
    const uint32_t value = slot.load(std::memory_order_relaxed);
    if (value >> 16 == Fingerprint(hash)) {
      chosen = &slot;
      break;
    }
    if (StepsSince(value, now) > oldest) {
      oldest = StepsSince(value, now);
      chosen = &slot;
    }
  }
  chosen->store(Fingerprint(hash) << 16 | now, std::memory_order_relaxed);
}

Ghost::Slot* Ghost::Find(uint64_t hash) {
  if (!active()) return nullptr;
  const auto now =
      static_cast<uint16_t>(evicted_bytes_.load(std::memory_order_relaxed) / step_bytes_);
  for (Slot& slot : SetOf(hash).slots) {
    const uint32_t value = slot.load(std::memory_order_relaxed);
    if (value >> 16 == Fingerprint(hash) && StepsSince(value, now) <= kStepsInReach) return &slot;
  }
  return nullptr;
}

bool Ghost::Recall(uint64_t hash, float saved) {
  Slot* const slot = Find(hash);
  if (slot == nullptr) return false;
  slot->store(0, std::memory_order_relaxed);
  gain_.fetch_add(saved, std::memory_order_relaxed);
  return true;
}

}  // namespace hotrapfs::tiering::cache
