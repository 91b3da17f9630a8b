#include "ralt/tracker.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::ralt {
namespace {

// The limits are checked after this many accesses, or this fraction of the fast size.
constexpr size_t kStepAccesses = 8192;
constexpr uint64_t kStepDivisor = 32;

}  // namespace

Tracker::Tracker(const Options& options, Published* published)
    : published_(*published),
      sizes_(published->sizes),
      history_(options),
      admission_(history_.Open()) {
  HotSetTuner tuner = NewTuner();
  if (std::optional<HotSet> hot = Survey(tuner)) published_.hot = *std::move(hot);
  limits_ = tuner.limits();
  ReplaceLostTable();
  Publish();
}

void Tracker::Apply(const AccessBuffer::Batch& batch) {
  {
    const std::shared_lock lock(published_.mutex);
    sizes_ = published_.sizes;
  }
  ReplaceLostTable();
  const std::span accesses(batch.accesses);
  size_t done = 0;
  for (const AccessBuffer::Forgetting& forgetting : batch.forgettings) {
    ApplyInSteps(accesses.subspan(done, forgetting.after - done));
    done = forgetting.after;
    history_.Forget(forgetting.keys);
    // The accesses before it may have made the keys hot again.
    const std::lock_guard lock(published_.mutex);
    published_.hot.Remove(forgetting.keys);
  }
  ApplyInSteps(accesses.subspan(done));
  if (ReviewIsDue()) Review();
  Publish();
}

void Tracker::ApplyInSteps(std::span<const LoggedAccess> accesses) {
  while (!accesses.empty()) {
    size_t count = 0;
    uint64_t bytes = 0;
    while (count < std::min(accesses.size(), kStepAccesses) &&
           bytes <= sizes_.fast_size_bytes / kStepDivisor) {
      bytes += accesses[count++].size_bytes;
    }
    ApplyStep(accesses.first(count));
    accesses = accesses.subspan(count);
    if (ReviewIsDue()) Review();
    if (history_.full()) Save();
  }
}

void Tracker::ApplyStep(std::span<const LoggedAccess> accesses) {
  records_ += history_.Prepare(accesses, [&](uint64_t key) {
    const std::shared_lock lock(published_.mutex);
    return published_.hot.keys().Contains(key);
  });
  for (const LoggedAccess& read : accesses) {
    AccessRecord& record = history_.At(read.key);
    if (!admission_.Read(read, record, sizes_)) continue;
    const std::lock_guard lock(published_.mutex);
    // Without a table nothing can be evicted to make room.
    if (!history_.has_table() &&
        published_.hot.bytes() + read.size_bytes > sizes_.hot_capacity_bytes) {
      continue;
    }
    record.hot = true;
    published_.hot.Add(read.key, record.size_bytes);
  }
}

bool Tracker::ReviewIsDue() const {
  if (!history_.has_table()) return false;
  if (limits_.for_arrival && !admission_.HotSetIsArriving()) return true;
  const std::shared_lock lock(published_.mutex);
  return records_ > limits_.records ||
         published_.hot.bytes() > std::min(limits_.hot_bytes, sizes_.hot_capacity_bytes);
}

HotSetTuner Tracker::NewTuner() const {
  return {admission_.now(), sizes_, admission_.HotSetIsArriving()};
}

std::optional<HotSet> Tracker::Survey(HotSetTuner& tuner) {
  HotSet hot;
  const bool scanned = history_.Scan([&](uint64_t key, const AccessRecord& record) {
    tuner.Add(key, record);
    if (record.hot) hot.Add(key, record.size_bytes);
  });
  if (!scanned) return std::nullopt;
  records_ = tuner.records();
  hot.Shrink();
  return hot;
}

void Tracker::Review() {
  history_.Save(admission_.state());
  HotSetTuner tuner = NewTuner();
  std::optional<HotSet> hot = Survey(tuner);
  if (!hot) return;
  limits_ = tuner.limits();
  if (const std::optional<Eviction> eviction = tuner.PlanEviction()) {
    ++evictions_;
    admission_.NoteDisplaced(eviction->displaced_bytes, eviction->DisplacedScore(), sizes_);
    history_.Rewrite(
        [&](uint64_t key, AccessRecord& record) { return eviction->Apply(key, record); });
    HotSetTuner after = NewTuner();
    hot = Survey(after);
    if (!hot) return;
  } else {
    history_.CompactIfDue(records_);
  }
  const std::lock_guard lock(published_.mutex);
  hot->Remove(hot->keys() - published_.hot.keys());  // forgotten meanwhile
  std::swap(published_.hot, *hot);
}

// A new table starts with the hot keys, each as if it had just been read once.
void Tracker::ReplaceLostTable() {
  if (!history_.Reopen()) return;
  std::shared_lock lock(published_.mutex);
  const HotSet hot = published_.hot;
  lock.unlock();
  hot.keys().ForEach([&](uint64_t key) {
    AccessRecord& record = history_.At(key);
    record.AddRead(hot.EstimateSize(key), admission_.now());
    record.hot = true;
    if (history_.full()) Save();
  });
  records_ = hot.count();
}

IdSet Tracker::Recent(uint64_t first, uint64_t limit) {
  return history_.Recent(first, limit, admission_.now());
}

void Tracker::Save() {
  history_.Save(admission_.state());
  history_.CompactIfDue(records_);
  Publish();
}

void Tracker::Publish() {
  const uint64_t demand_bytes = history_.DemandBytes();
  const std::lock_guard lock(published_.mutex);
  published_.demand_bytes = demand_bytes;
  published_.stats.hot_limit_bytes = std::min(limits_.hot_bytes, sizes_.hot_capacity_bytes);
  published_.stats.physical_bytes = records_ * kRecordBytes;
  published_.stats.physical_limit_bytes = limits_.records * kRecordBytes;
  published_.stats.evictions = evictions_;
  published_.stats.resets = history_.resets();
}

}  // namespace hotrapfs::ralt
