#include "objstore/inode_state/lookup_counts.h"

namespace hotrapfs::objstore {
namespace {

constexpr uint32_t kMaxLookups = INT32_MAX;

}  // namespace

bool LookupCounts::Hold(InodeId id) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  Count& count = stripe.counts[KeyOf(id)];
  if (count.lookups < kMaxLookups) ++count.lookups;
  return count.orphan != 0;
}

bool LookupCounts::Release(InodeId id, uint64_t lookups) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  auto& counts = stripe.counts;
  const auto found = counts.find(KeyOf(id));
  if (found == counts.end() || found->second.lookups == kMaxLookups) return false;
  if (found->second.lookups > lookups) {
    found->second.lookups -= lookups;
    return false;
  }
  const bool orphan = found->second.orphan != 0;
  counts.erase(found);
  ShrinkIfSparse(counts);
  return orphan;
}

bool LookupCounts::SetOrphan(InodeId id, bool orphan) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  const auto found = stripe.counts.find(KeyOf(id));
  if (found == stripe.counts.end()) return false;
  found->second.orphan = orphan ? 1 : 0;
  return true;
}

bool LookupCounts::IsHeld(InodeId id) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  return stripe.counts.contains(KeyOf(id));
}

uint64_t LookupCounts::size() {
  uint64_t held = 0;
  for (Stripe& stripe : stripes_) {
    const MutexLock lock(stripe.mutex);
    held += stripe.counts.size();
  }
  return held;
}

std::vector<InodeId> LookupCounts::List() {
  std::vector<InodeId> ids;
  for (Stripe& stripe : stripes_) {
    const MutexLock lock(stripe.mutex);
    for (const auto& [key, count] : stripe.counts) {
      ids.push_back(InodeId{uint64_t{key.first} << 32 | key.second});
    }
  }
  return ids;
}

void LookupCounts::TakeFrom(LookupCounts& other) {
  auto next = stripes_.begin();
  for (Stripe& theirs : other.stripes_) {
    Stripe& ours = *next++;
    MutexLock their_lock(theirs.mutex);
    auto counts = std::exchange(theirs.counts, {});
    their_lock.Unlock();
    for (auto& [key, count] : counts) count.orphan = 0;
    const MutexLock our_lock(ours.mutex);
    ours.counts = std::move(counts);
  }
}

}  // namespace hotrapfs::objstore
