#include "objstore/data/dirty_files.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "base/killable.h"

namespace hotrapfs::objstore {
namespace {

// Storing this much twice is quicker than waiting for a batch.
constexpr uint64_t kMaxPreemptibleBytes = 256 * kKiB;
// A tail that was begun this recently is likely to be filled.
constexpr auto kGrowingTailAge = std::chrono::milliseconds(50);

// The first piece that ends after `offset`.
template <typename Map>
auto FirstReaching(Map& pieces, uint64_t offset) {
  const auto next = pieces.upper_bound(offset);
  if (next == pieces.begin() || std::prev(next)->second.end() <= offset) return next;
  return std::prev(next);
}

bool StartsGrowingTail(const Piece& piece, uint64_t file_end, const Clock& clock) {
  return ChunkOf(piece.offset) == ChunkOf(file_end) &&
         clock.Now() - piece.owner->time < kGrowingTailAge;
}

}  // namespace

void DirtySummary::ApplyTo(Attributes& attributes) const {
  if (bytes == 0) return;
  attributes.size_bytes = std::max(attributes.size_bytes, end);
  // Exact, except for overwrites in a sparse file, which count twice until they are sealed.
  const uint64_t added = std::min(bytes, Excess(attributes.size_bytes, attributes.allocated_bytes));
  attributes.allocated_bytes += added;
  // Until then they are also taken to fill the room that was preallocated, as most do.
  attributes.preallocated_bytes = Excess(attributes.preallocated_bytes, added);
  if (!written) return;
  attributes.mtime = *written;
  attributes.ctime = std::max(attributes.ctime, *written);
}

DirtyFiles::File* DirtyFiles::Stripe::Find(InodeId id) {
  const auto found = files.find(id);
  return found == files.end() ? nullptr : &found->second;
}

void DirtyFiles::Account(File& file, int64_t change) {
  file.bytes += change;
  bytes_ += change;
  if (file.pinned) pinned_bytes_ += change;
}

void DirtyFiles::Insert(File& file, Piece piece) {
  auto change = static_cast<int64_t>(piece.bytes.size());
  auto next = FirstReaching(file.pieces, piece.offset);
  while (next != file.pieces.end() && next->first < piece.end()) {
    const Piece old = std::move(next->second);
    next = file.pieces.erase(next);
    change -= std::min(old.end(), piece.end()) - std::max(old.offset, piece.offset);
    if (old.offset < piece.offset) file.pieces.emplace(old.offset, old.Slice(0, piece.offset));
    if (old.end() > piece.end())
      file.pieces.emplace(piece.end(), old.Slice(piece.end(), old.end()));
  }
  const uint64_t offset = piece.offset;
  file.pieces.emplace_hint(next, offset, std::move(piece));
  Account(file, change);
}

void DirtyFiles::Write(const Inode& file, Pieces pieces) {
  Stripe& stripe = stripes_[file.id];
  const MutexLock lock(stripe.mutex);
  const auto [found, is_new] = stripe.files.try_emplace(file.id);
  File& dirty = found->second;
  if (is_new) {
    dirty.parent = file.parent;
    dirty.pinned = file.pinned;
  }
  dirty.written = Timestamp::Now(clock_);
  for (Piece& piece : pieces) {
    piece.sequence = ++stripe.last_sequence;
    Insert(dirty, std::move(piece));
  }
}

DirtySummary DirtyFiles::Summarize(InodeId id) { return Snapshot(id, 0, 0, nullptr); }

DirtySummary DirtyFiles::Snapshot(InodeId id, uint64_t first, uint64_t limit, Pieces* pieces) {
  if (bytes_ == 0) return {};
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  const File* const file = stripe.Find(id);
  if (file == nullptr) return {};
  if (first < limit) {
    auto next = FirstReaching(file->pieces, first);
    for (; next != file->pieces.end() && next->first < limit; ++next) {
      pieces->push_back(next->second.Slice(first, limit));
    }
  }
  return {file->end(), file->bytes, file->written};
}

std::vector<DirtyFiles::Listed> DirtyFiles::List() {
  std::vector<Listed> listed;
  for (Stripe& stripe : stripes_) {
    const MutexLock lock(stripe.mutex);
    for (const auto& [id, file] : stripe.files) listed.push_back({file.parent, id, file.end()});
  }
  std::sort(listed.begin(), listed.end(), [](const Listed& a, const Listed& b) {
    return std::tie(a.parent, a.id) < std::tie(b.parent, b.id);
  });
  return listed;
}

void DirtyFiles::Discard(InodeId id) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  File* const file = stripe.Find(id);
  if (file == nullptr) return;
  Account(*file, -static_cast<int64_t>(file->bytes));
  stripe.files.erase(id);
  stripe.released.NotifyAll();
}

void DirtyFiles::ClearWriteTime(InodeId id, Timestamp written) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  File* const file = stripe.Find(id);
  if (file != nullptr && file->written == written) file->written.reset();
}

Result<std::optional<SealLease>> DirtyFiles::Lease(InodeId id, const LeaseRequest& request) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  File* file = stripe.Find(id);
  // Taking over a later range could let the end of a file be committed before its start.
  while (file != nullptr && file->ticket != 0 && !(file->lease_preemptible && request.first == 0)) {
    RETURN_IF_ERROR(WaitKillably(stripe.released, stripe.mutex));
    file = stripe.Find(id);
  }
  if (file == nullptr) return std::nullopt;

  SealLease lease{
      .id = id, .ticket = ++stripe.last_sequence, .first = request.first, .limit = request.first};
  for (auto next = file->pieces.lower_bound(request.first); next != file->pieces.end(); ++next) {
    const Piece& piece = next->second;
    if (piece.offset >= lease.limit) {
      if (lease.bytes >= request.max_bytes || lease.chunks >= request.max_chunks) break;
      const bool may_hold_back = request.hold_back_tail && lease.limit > 0;
      if (may_hold_back && StartsGrowingTail(piece, file->end(), clock_)) break;
      lease.limit = ChunkStart(ChunkOf(piece.offset) + 1);
      ++lease.chunks;
    }
    lease.pieces.push_back(piece);
    lease.bytes += piece.bytes.size();
  }
  if (lease.pieces.empty()) return std::nullopt;
  file->ticket = lease.ticket;
  file->lease_preemptible = request.preemptible && lease.bytes <= kMaxPreemptibleBytes;
  return lease;
}

bool DirtyFiles::IsValid(const SealLease& lease) {
  Stripe& stripe = stripes_[lease.id];
  const MutexLock lock(stripe.mutex);
  const File* const file = stripe.Find(lease.id);
  return file != nullptr && file->ticket == lease.ticket;
}

void DirtyFiles::DropSealed(const SealLease& lease) {
  Stripe& stripe = stripes_[lease.id];
  const MutexLock lock(stripe.mutex);
  File* const file = stripe.Find(lease.id);
  if (file == nullptr) return;
  int64_t dropped = 0;
  auto next = file->pieces.lower_bound(lease.first);
  while (next != file->pieces.end() && next->first < lease.limit) {
    if (next->second.sequence > lease.ticket) {
      ++next;
    } else {
      dropped += next->second.bytes.size();
      next = file->pieces.erase(next);
    }
  }
  Account(*file, -dropped);
  if (file->pieces.empty()) stripe.files.erase(lease.id);
}

void DirtyFiles::Release(const SealLease& lease) {
  Stripe& stripe = stripes_[lease.id];
  const MutexLock lock(stripe.mutex);
  File* const file = stripe.Find(lease.id);
  if (file != nullptr && file->ticket == lease.ticket) file->ticket = 0;
  stripe.released.NotifyAll();
}

}  // namespace hotrapfs::objstore
