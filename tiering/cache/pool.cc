#include "tiering/cache/pool.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "tiering/cache/miss_cost.h"

namespace hotrapfs::tiering::cache {
namespace {

constexpr int kCandidates = 16;

}  // namespace

float Efficiency(const Entry& entry, float row_cost) {
  // Pointers compete only with each other, and a hit on one earns a record, so they are ranked as
  // their records would be.
  const bool fast =
      entry.kind() == EntryKind::kFastObject || entry.kind() == EntryKind::kFastPointer;
  const float saved = entry.is_row() ? row_cost : ReadCost(fast ? Tier::kFast : Tier::kSlow);
  return saved / static_cast<float>(entry.charge());
}

Pool::~Pool() {
  for (Entry* entry : entries_) Entry::Free()(entry);
}

void Pool::Add(Entry::Owner entry) {
  entry->slot = static_cast<uint32_t>(entries_.size());
  bytes_ += entry->charge();
  entries_.push_back(entry.release());
}

Entry::Owner Pool::Take(Entry* entry) {
  // A victim's slot lies just behind the hand, so the newest entry gets a whole turn there.
  Entry* newest = entries_.back();
  newest->slot = entry->slot;
  entries_[entry->slot] = newest;
  entries_.pop_back();
  bytes_ -= entry->charge();
  return Entry::Owner(entry);
}

Entry* Pool::Next() {
  if (hand_ >= entries_.size()) hand_ = 0;
  return entries_[hand_++];
}

Entry* Pool::Victim(float row_cost) {
  Entry* candidates[kCandidates];
  for (Entry*& candidate : candidates) {
    candidate = Next();
    __builtin_prefetch(candidate);
  }
  Entry* victim = candidates[0];
  float least_worth = std::numeric_limits<float>::max();
  for (Entry* candidate : candidates) {
    const float worth = static_cast<float>(candidate->heat.Level(now())) +
                        kTicksPerHalfLife * std::log2(Efficiency(*candidate, row_cost));
    if (worth < least_worth) {
      least_worth = worth;
      victim = candidate;
    }
  }
  return victim;
}

void Pool::Age(uint64_t bytes, uint64_t limit_bytes) {
  const uint64_t tick_bytes = std::max<uint64_t>(1, limit_bytes / kTicksPerHalfLife);
  bytes_since_tick_ += bytes;
  now_.store(static_cast<Tick>(now() + bytes_since_tick_ / tick_bytes), std::memory_order_relaxed);
  bytes_since_tick_ %= tick_bytes;
}

}  // namespace hotrapfs::tiering::cache
