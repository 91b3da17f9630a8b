#include "tiering/move/promoter.h"

#include <algorithm>

namespace hotrapfs::tiering {
namespace {

// If few objects are hot, the flush waits this many rounds for more, to avoid a tiny table.
constexpr int kMaxPromotionsPutOff = 1;

}  // namespace

Status Promoter::FlushCaches(bool force) {
  if (force || parts_.promotions.UntilDue() == Worker::kAtOnce) {
    RETURN_IF_ERROR(PromoteByFlush(force));
  }
  return force || parts_.hints.UntilDue() == Worker::kAtOnce ? FillHintedCache() : Status();
}

Worker::Delay Promoter::UntilDue() const {
  return Worker::Sooner(parts_.promotions.UntilDue(), parts_.hints.UntilDue());
}

void Promoter::Forget(const IdSet& ids) {
  parts_.promotions.Erase(ids);
  parts_.hints.Erase(ids);
}

Status Promoter::PromoteByFlush(bool force) {
  ObjectMap objects = parts_.promotions.BeginFlush();
  if (!objects.empty() && parts_.techniques.hotness_check) {
    parts_.ralt.Drain();
    std::erase_if(objects, [&](const auto& object) { return !parts_.ralt.IsHot(object.first); });
  }
  const uint64_t worth_a_table =
      std::min(parts_.ledger.plan().scattered_bytes, parts_.promotions.capacity_bytes()) / 2;
  if (!force && !objects.empty() && TotalBytes(objects) < worth_a_table &&
      promotions_put_off_++ < kMaxPromotionsPutOff) {
    parts_.promotions.EndFlush(objects);
    return {};
  }
  promotions_put_off_ = 0;
  Status status =
      AddCopies(TableKind::kScattered, objects, parts_.counters.promoted_by_flush_bytes);
  // A demotion is about to make room for the rest, unless there is nothing to demote.
  const bool worth_waiting =
      status.ok() && parts_.ledger.demotion_requested() && !parts_.ledger.slow_failing();
  parts_.promotions.EndFlush(worth_waiting ? objects : ObjectMap());
  return status;
}

Status Promoter::FillHintedCache() {
  ObjectMap objects = parts_.hints.BeginFlush();
  Status status = AddCopies(TableKind::kHinted, objects, parts_.counters.hinted_bytes);
  parts_.hints.EndFlush({});
  status.Update(parts_.compaction.TrimHintedCache());
  return status;
}

Status Promoter::AddCopies(TableKind kind, ObjectMap& objects, Counter& bytes) {
  std::erase_if(objects, [&](const auto& object) {
    return !parts_.catalog.Find(ObjectId{object.first}).slow;
  });
  while (!objects.empty()) {
    ObjectMap part;
    uint64_t part_bytes = 0;
    while (!objects.empty() && part_bytes < parts_.ledger.plan().scattered_bytes) {
      part_bytes += part.insert(objects.extract(objects.begin())).position->second->size();
    }
    const uint64_t needed = TableBytesAtMost(part.size(), part_bytes);
    RETURN_IF_ERROR(parts_.compaction.MakeRoom(needed));
    // A copy may not take the headroom, which it would not give back.
    const bool fits = parts_.ledger.outlook().table_room() >= static_cast<int64_t>(needed / 2);
    const std::optional<Reservation> room = fits ? parts_.ledger.TryTable(needed) : std::nullopt;
    if (!room) {
      objects.merge(part);
      break;
    }
    RETURN_IF_ERROR(parts_.merger.AddFastCopies(kind, part, bytes));
  }
  return {};
}

}  // namespace hotrapfs::tiering
