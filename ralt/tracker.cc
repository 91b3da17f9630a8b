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
  if (std::optional<HotSet> hot = ScanHistory(tuner)) published_.hot = *std::move(hot);
  limits_ = tuner.limits();
  ReplaceLostTable();
  Publish();
}

void Tracker::Apply(const AccessBuffer::Batch& batch) {
  {
    const ReaderLock lock(published_.mutex);
    sizes_ = published_.sizes;
  }
  ReplaceLostTable();
  const std::span accesses(batch.accesses);
  size_t done = 0;
  for (const AccessBuffer::ForgetRequest& request : batch.forget_requests) {
    ApplyInSteps(accesses.subspan(done, request.after - done));
    done = request.after;
    history_.Forget(request.keys);
    // The accesses before it may have made the keys hot again.
    const MutexLock lock(published_.mutex);
    published_.hot.Remove(request.keys);
  }
  ApplyInSteps(accesses.subspan(done));
  if (RetuneIsDue()) Retune();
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
    if (RetuneIsDue()) Retune();
    if (history_.full()) Save();
  }
}

void Tracker::ApplyStep(std::span<const LoggedAccess> accesses) {
  summaries_ += history_.Prepare(accesses, [&](uint64_t key) {
    const ReaderLock lock(published_.mutex);
    return published_.hot.keys().Contains(key);
  });
  for (const LoggedAccess& read : accesses) {
    AccessSummary& summary = history_.At(read.key);
    if (!admission_.Read(read, summary, sizes_)) continue;
    const MutexLock lock(published_.mutex);
    // Without a table nothing can be evicted to make room.
    if (!history_.has_table() &&
        published_.hot.bytes() + read.size_bytes > sizes_.hot_capacity_bytes) {
      continue;
    }
    summary.hot = true;
    published_.hot.Add(read.key, summary.size_bytes);
  }
}

bool Tracker::RetuneIsDue() const {
  if (!history_.has_table()) return false;
  if (limits_.for_arrival && !admission_.HotSetIsArriving()) return true;
  const ReaderLock lock(published_.mutex);
  return summaries_ > limits_.summaries ||
         published_.hot.bytes() > std::min(limits_.hot_bytes, sizes_.hot_capacity_bytes);
}

HotSetTuner Tracker::NewTuner() const {
  return {admission_.now(), sizes_, admission_.HotSetIsArriving()};
}

std::optional<HotSet> Tracker::ScanHistory(HotSetTuner& tuner) {
  HotSet hot;
  const bool scanned = history_.Scan([&](uint64_t key, const AccessSummary& summary) {
    tuner.Add(key, summary);
    if (summary.hot) hot.Add(key, summary.size_bytes);
  });
  if (!scanned) return std::nullopt;
  summaries_ = tuner.summaries();
  hot.Shrink();
  return hot;
}

void Tracker::Retune() {
  history_.Save(admission_.state());
  HotSetTuner tuner = NewTuner();
  std::optional<HotSet> hot = ScanHistory(tuner);
  if (!hot) return;
  limits_ = tuner.limits();
  if (const std::optional<Eviction> eviction = tuner.PlanEviction()) {
    ++evictions_;
    admission_.NoteDisplaced(eviction->displaced_bytes, eviction->DisplacedScore(), sizes_);
    history_.Rewrite(
        [&](uint64_t key, AccessSummary& summary) { return eviction->Apply(key, summary); });
    HotSetTuner after = NewTuner();
    hot = ScanHistory(after);
    if (!hot) return;
  } else {
    history_.CompactIfDue(summaries_);
  }
  const MutexLock lock(published_.mutex);
  hot->Remove(hot->keys() - published_.hot.keys());  // forgotten meanwhile
  std::swap(published_.hot, *hot);
}

// A new table starts with the hot keys, each as if it had just been read once.
void Tracker::ReplaceLostTable() {
  if (!history_.Reopen()) return;
  HotSet hot;
  {
    const ReaderLock lock(published_.mutex);
    hot = published_.hot;
  }
  hot.keys().ForEach([&](uint64_t key) {
    AccessSummary& summary = history_.At(key);
    summary.AddRead(hot.EstimateSize(key), admission_.now());
    summary.hot = true;
    if (history_.full()) Save();
  });
  summaries_ = hot.count();
}

IdSet Tracker::Recent(uint64_t first, uint64_t limit) {
  return history_.Recent(first, limit, admission_.now());
}

void Tracker::Save() {
  history_.Save(admission_.state());
  history_.CompactIfDue(summaries_);
  Publish();
}

void Tracker::Publish() {
  const uint64_t demand_bytes = history_.DemandBytes();
  const MutexLock lock(published_.mutex);
  published_.demand_bytes = demand_bytes;
  published_.stats.hot_limit_bytes = std::min(limits_.hot_bytes, sizes_.hot_capacity_bytes);
  published_.stats.physical_bytes = summaries_ * kSummaryBytes;
  published_.stats.physical_limit_bytes = limits_.summaries * kSummaryBytes;
  published_.stats.evictions = evictions_;
  published_.stats.resets = history_.resets();
}

}  // namespace hotrapfs::ralt
