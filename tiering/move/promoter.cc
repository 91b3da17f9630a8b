#include "tiering/move/promoter.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::tiering {
namespace {

// A tiny table would soon be merged, and so written twice. While there are few objects and more
// keep coming, the flush is put off for up to this many rounds. Memory serves them meanwhile.
constexpr int kMaxPromotionsPutOff = 10;

uint64_t WorthATable(const SpacePlan& plan) {
  return std::min(plan.scattered_bytes, plan.promotion_bytes) / 2;
}

// Makes room for a whole flush while its objects are still in the cache. The compaction then takes
// the hot ones along, and writes one full table in place of several small ones that would soon be
// merged, and so written twice.
Status MakeRoomForFlush(const Promoter::Parts& parts) {
  const ObjectMap objects = parts.promotions.Peek();
  if (objects.empty()) return {};
  parts.ralt.Drain();
  const ralt::Heat least = parts.techniques.hinted_cache ? ralt::Heat::kOnTrial : ralt::Heat::kHot;
  uint64_t bytes = 0;
  for (const auto& [id, object] : objects) {
    if (parts.ralt.HeatOf(id) >= least) bytes += object->size();
  }
  if (bytes < WorthATable(parts.ledger.plan())) return {};
  return parts.compaction.MakeRoom(TableBytesAtMost(objects.size(), bytes));
}

}  // namespace

Status Promoter::Flush(bool force) {
  if (!force && UntilDue() != Worker::kAtOnce) return {};
  RETURN_IF_ERROR(MakeRoomForFlush(parts_));
  ObjectMap hot = parts_.promotions.BeginFlush();
  ObjectMap on_trial;
  if (!hot.empty() && parts_.techniques.hotness_check) {
    parts_.ralt.Drain();
    std::erase_if(hot, [&](const ObjectMap::value_type& object) {
      const ralt::Heat heat = parts_.ralt.HeatOf(object.first);
      if (heat == ralt::Heat::kOnTrial && parts_.techniques.hinted_cache) on_trial.insert(object);
      return heat != ralt::Heat::kHot;
    });
  }
  Status status = Promote(hot_, hot, force);
  status.Update(Promote(on_trial_, on_trial, force));
  hot.merge(on_trial);
  parts_.promotions.EndFlush(hot);
  return status;
}

Status Promoter::Promote(Stream& stream, ObjectMap& objects, bool force) {
  std::erase_if(objects, [&](const auto& object) {
    return !parts_.catalog.Find(ObjectId{object.first}).slow;
  });
  const uint64_t bytes = TotalBytes(objects);
  const bool growing = bytes > std::exchange(stream.waiting_bytes, bytes);
  if (!force && growing && bytes < WorthATable(parts_.ledger.plan()) &&
      stream.times_put_off++ < kMaxPromotionsPutOff) {
    return {};
  }
  stream.times_put_off = 0;
  stream.waiting_bytes = 0;
  if (objects.empty()) return {};
  Status status = AddCopies(stream, objects);
  // A demotion is about to make room for the rest, unless there is nothing to demote.
  const bool worth_waiting =
      status.ok() && parts_.ledger.demotion_requested() && !parts_.ledger.slow_failing();
  if (!worth_waiting) objects.clear();
  return status;
}

Status Promoter::AddCopies(const Stream& stream, ObjectMap& objects) {
  // Tables of equal size, since a small one would soon be merged, and so written twice.
  const uint64_t total_bytes = TotalBytes(objects);
  const uint64_t table_bytes =
      total_bytes / (total_bytes / parts_.ledger.plan().scattered_bytes + 1);
  while (!objects.empty()) {
    ObjectMap part;
    uint64_t part_bytes = 0;
    while (!objects.empty() && part_bytes <= table_bytes) {
      part_bytes += part.insert(objects.extract(objects.begin())).position->second->size();
    }
    const uint64_t needed = TableBytesAtMost(part.size(), part_bytes);
    if (!parts_.budget.TryClaim(needed, stream.purpose)) {
      objects.clear();
      break;
    }
    const uint64_t counted_bytes = stream.bytes.value();
    Status status = parts_.compaction.MakeRoom(needed);
    // A copy may not take the headroom, which it would not give back.
    const bool fits =
        status.ok() && parts_.ledger.outlook().table_room() >= static_cast<int64_t>(needed / 2);
    const std::optional<Reservation> room = fits ? parts_.ledger.TryTable(needed) : std::nullopt;
    if (room) status = parts_.merger.AddFastCopies(stream.kind, part, stream.bytes);
    parts_.budget.Settle(
        needed, room ? TableBytesAtMost(part.size(), stream.bytes.value() - counted_bytes) : 0);
    RETURN_IF_ERROR(status);
    if (!room) {
      objects.merge(part);
      break;
    }
  }
  return {};
}

}  // namespace hotrapfs::tiering
