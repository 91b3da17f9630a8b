#include "objstore/rows/read_shortcuts.h"

namespace hotrapfs::objstore {

std::optional<Extent> ReadShortcuts::Find(InodeId id, Instant now) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  if (now >= stripe.expiry) {
    stripe.shortcuts.clear();
    stripe.expiry = now + kLongestLife;
  }
  const auto found = stripe.shortcuts.find(id);
  if (found == stripe.shortcuts.end()) return std::nullopt;
  return found->second.extent();
}

void ReadShortcuts::Add(const Inode& file, uint64_t version) {
  if (file.size_bytes > kChunkBytes || file.first_chunk.empty()) return;
  const Extent& extent = file.first_chunk.extents().front();
  const Shortcut shortcut{Number(extent.object), file.size_bytes, extent.fingerprint};
  // An id that is too large for a shortcut fails this too.
  if (extent != shortcut.extent()) return;

  Stripe& stripe = stripes_[file.id];
  const MutexLock lock(stripe.mutex);
  // A commit that begins after this test has its Drop still to come.
  if (version_.IsCurrent(version)) stripe.shortcuts.try_emplace(file.id, shortcut);
}

void ReadShortcuts::Drop(InodeId id) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  if (stripe.shortcuts.erase(id) > 0) ShrinkIfSparse(stripe.shortcuts);
}

uint64_t ReadShortcuts::size() {
  uint64_t count = 0;
  for (Stripe& stripe : stripes_) {
    const MutexLock lock(stripe.mutex);
    count += stripe.shortcuts.size();
  }
  return count;
}

}  // namespace hotrapfs::objstore
