#include "tiering/cache/pool.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "tiering/cache/miss_cost.h"

namespace hotrapfs::tiering::cache {
namespace {

constexpr int kCandidates = 16;

// What a hit saves. Pointers compete only with each other, and a hit on one earns a value, so they
// are ranked as their values would be.
float CostSavedByHit(EntryKind kind, float row_cost) {
  if (IsRow(kind)) return row_cost;
  const bool fast = kind == EntryKind::kFastObject || kind == EntryKind::kFastPointer;
  return ReadCost(fast ? Tier::kFast : Tier::kSlow);
}

}  // namespace

float Pool::Slot::Worth(Tick now, float row_cost) const {
  const float efficiency =
      CostSavedByHit(kind, row_cost) / static_cast<float>(charge);  // as in AC-Key
  return static_cast<float>(heat.Level(now)) + kTicksPerHalfLife * std::log2(efficiency);
}

Pool::~Pool() {
  for (const Slot& slot : slots_) Entry::Free()(slot.entry);
}

void Pool::Add(Entry::Owner owned) {
  Entry* const entry = owned.release();
  entry->slot = static_cast<uint32_t>(slots_.size());
  slots_.push_back(
      {entry, static_cast<uint32_t>(entry->charge()), entry->heat.snapshot(), entry->kind()});
  bytes_ += slots_.back().charge;
}

Entry::Owner Pool::Take(Entry* entry) {
  bytes_ -= slots_[entry->slot].charge;
  // A victim's slot lies just behind the hand, so the newest entry gets a whole turn there.
  slots_[entry->slot] = slots_.back();
  slots_.back().entry->slot = entry->slot;
  slots_.pop_back();
  return Entry::Owner(entry);
}

Pool::Slot& Pool::NextSlot() {
  if (hand_ >= slots_.size()) hand_ = 0;
  return slots_[hand_++];
}

Entry* Pool::Victim(float row_cost) {
  struct Candidate {
    Slot* slot;
    float worth;
    bool up_to_date;
  };
  std::array<Candidate, kCandidates> candidates{};
  for (Candidate& candidate : candidates) {
    Slot& slot = NextSlot();
    candidate = {&slot, slot.Worth(now(), row_cost), false};
  }
  // A slot's heat may be too low, but is never too high. So only the candidate that seems least
  // needs refreshing, and it is the victim if it is still least afterwards.
  while (true) {
    Candidate& least = *std::ranges::min_element(candidates, {}, &Candidate::worth);
    Slot& slot = *least.slot;
    if (least.up_to_date) return slot.entry;
    slot.heat = slot.entry->heat.snapshot();
    least = {&slot, slot.Worth(now(), row_cost), true};
  }
}

void Pool::Age(uint64_t bytes, uint64_t limit_bytes) {
  const uint64_t tick_bytes = std::max<uint64_t>(1, limit_bytes / kTicksPerHalfLife);
  bytes_since_tick_ += bytes;
  now_.store(static_cast<Tick>(now() + bytes_since_tick_ / tick_bytes), std::memory_order_relaxed);
  bytes_since_tick_ %= tick_bytes;
}

}  // namespace hotrapfs::tiering::cache
