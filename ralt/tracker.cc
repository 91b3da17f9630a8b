#include "ralt/tracker.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::ralt {
namespace {

// The limits are checked after this many accesses, or this fraction of the fast size.
constexpr size_t kStepAccesses = 8192;
constexpr uint64_t kStepDivisor = 32;
// Keys cool as they age, so they are reviewed this often even if no limit is passed.
constexpr Tick kRetuneTicks = kTicksPerFastSize / 4;
// An heir comes within seconds, so this covers thousands of saved files a second, in 1 MiB.
constexpr size_t kMaxLegacies = 14'000;
// What ReplaceLostTable gives a hot key: two reads.
constexpr float kRelearnedScore = 2;

}  // namespace

Tracker::Tracker(const Options& options, Published* published)
    : published_(*published),
      clock_(*options.clock),
      sizes_(published->sizes),
      history_(options),
      saved_(history_.Open()),
      admission_(saved_.admission, sizes_),
      sweeps_(std::move(saved_.passes)) {
  HotSetTuner tuner(admission_, sizes_);
  std::optional<AdmittedKeys> admitted = Review(tuner, [](uint64_t, const AccessSummary& summary) {
    return summary.admitted ? Heat::kHot : Heat::kCold;
  });
  if (admitted) published_.admitted = *std::move(admitted);
  if (!saved_.hot_in_old_format.keys().empty()) {
    published_.admitted.hot = std::exchange(saved_.hot_in_old_format, {});
  }
  ReplaceLostTable();
  Publish();
}

void Tracker::Apply(const AccessBuffer::Batch& batch) {
  {
    const MutexLock lock(published_.mutex);
    sizes_ = published_.sizes;
    if (const auto spare = std::exchange(published_.new_spare_bytes, std::nullopt)) {
      admission_.SetSpareBytes(*spare);
    }
    admission_.NoteRetained(std::exchange(published_.new_retained_bytes, 0));
  }
  admission_.SetSizes(sizes_);
  sweeps_.SetCapacity(sizes_.hot_capacity_bytes);
  now_ = clock_.Now();
  if (const auto end = sweeps_.pass_ends_at(); end && now_ >= *end) sweeps_.EndPass();
  ReplaceLostTable();
  const std::span accesses(batch.accesses);
  size_t done = 0;
  for (const AccessBuffer::ForgetRequest& request : batch.forget_requests) {
    ApplyInSteps(accesses.subspan(done, request.after - done));
    done = request.after;
    history_.Forget(request.keys);
    sweeps_.Forget(request.keys);
    // The accesses before it may have admitted the keys again.
    const MutexLock lock(published_.mutex);
    published_.admitted.Remove(request.keys);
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
  std::vector<uint64_t> read_keys;
  for (const LoggedAccess& access : accesses) {
    if (access.event == Event::kRead && access.access != Access::kSwept) {
      read_keys.push_back(access.key);
    }
  }
  history_.Prepare(std::move(read_keys));
  for (const LoggedAccess& access : accesses) {
    if (access.event == Event::kBequest) {
      Bequeath(access.key);
    } else if (access.event != Event::kRead) {
      Inherit(access);
    } else if (access.access == Access::kSwept) {
      Sweep(access);
    } else if (access.access == Access::kProven) {
      Read(access.key, access.size_bytes, access.access);
    } else {
      admission_.SetSweeping(sweeps_.Sweeping(now_));
      sweeps_.NoteRead(access.key, access.size_bytes, now_);
      Read(access.key, access.size_bytes,
           sweeps_.often().Contains(access.key) ? Access::kSwept : access.access);
    }
  }
}

void Tracker::Read(uint64_t key, uint32_t size_bytes, Access access) {
  AccessSummary& summary = history_.At(key);
  if (!summary.exists()) ++summaries_;
  const Heat before = PublishedHeat(key);
  const Heat heat = admission_.Read(summary, size_bytes, access, before);
  if (heat != before) PublishHeat(key, summary.size_bytes, heat);
}

void Tracker::Sweep(const LoggedAccess& read) {
  // The first reads of the sweep were taken for reads of single files. Takes that back.
  IdSet mistaken;
  for (const uint64_t key : sweeps_.NoteSwept(read.key, read.size_bytes, now_)) {
    if (history_.Find(key).key_class() == kReadOnceClass) mistaken.Add(key);
  }
  if (!mistaken.empty()) {
    history_.Forget(mistaken);
    const MutexLock lock(published_.mutex);
    published_.admitted.Remove(mistaken);
  }
  if (sweeps_.often().Contains(read.key)) Read(read.key, read.size_bytes, Access::kSwept);
}

Tracker::Legacy Tracker::LegacyOf(uint64_t key) {
  const Legacy alive{history_.Find(key), sweeps_.PassesOf(key)};
  if (alive.summary.exists() || alive.passes > 0) return alive;
  for (const Legacies* legacies : {&new_legacies_, &old_legacies_}) {
    if (const auto found = legacies->find(key); found != legacies->end()) return found->second;
  }
  return {};
}

void Tracker::Bequeath(uint64_t key) {
  const Legacy legacy = LegacyOf(key);
  if (!legacy.summary.exists() && legacy.passes == 0) return;
  if (new_legacies_.size() >= kMaxLegacies) old_legacies_ = std::exchange(new_legacies_, {});
  new_legacies_[key] = legacy;
}

void Tracker::Inherit(const LoggedAccess& heir) {
  Legacy legacy = LegacyOf(heir.predecessor);
  sweeps_.Credit(heir.key, heir.size_bytes, legacy.passes);
  // An heir with equal contents elsewhere may have a history of its own.
  if (legacy.summary.RememberedAt(admission_.now()) &&
      legacy.summary.score > history_.Find(heir.key).score) {
    legacy.summary.size_bytes = std::max(heir.size_bytes, 1U);
    if (!std::exchange(history_.At(heir.key), legacy.summary).exists()) ++summaries_;
    if (legacy.summary.admitted) {
      const Heat heat = admission_.Review(legacy.summary, /*was_hot=*/true);
      PublishHeat(heir.key, heir.size_bytes, std::max(heat, PublishedHeat(heir.key)));
    }
  }
  if (heir.event == Event::kRewrite) Read(heir.key, heir.size_bytes, Access::kFast);
}

Heat Tracker::PublishedHeat(uint64_t key) const {
  const ReaderLock lock(published_.mutex);
  return published_.admitted.HeatOf(key);
}

void Tracker::PublishHeat(uint64_t key, uint32_t size_bytes, Heat heat) {
  const MutexLock lock(published_.mutex);
  // Without a table nothing can be evicted to make room.
  if (!history_.has_table() && (heat != Heat::kHot || published_.admitted.hot.bytes() + size_bytes >
                                                          sizes_.hot_capacity_bytes)) {
    return;
  }
  published_.admitted.Raise(key, size_bytes, heat);
}

bool Tracker::RetuneIsDue() const {
  if (!history_.has_table()) return false;
  const ReaderLock lock(published_.mutex);
  return summaries_ > summary_limit_ || Elapsed(retuned_at_, admission_.now()) >= kRetuneTicks ||
         published_.admitted.hot.bytes() > sizes_.hot_capacity_bytes ||
         published_.admitted.bytes() > AdmittedLimitBytes(sizes_);
}

std::optional<AdmittedKeys> Tracker::Review(HotSetTuner& tuner, HeatOf heat_of) {
  const bool sampled = history_.Scan([&](uint64_t key, const AccessSummary& summary) {
    tuner.Add(key, summary, heat_of(key, summary));
  });
  summary_limit_ = tuner.summary_limit();
  retuned_at_ = admission_.now();
  if (!sampled) return std::nullopt;
  tuner.Settle();
  summaries_ = tuner.summaries();
  AdmittedKeys admitted;
  const bool reviewed = history_.Scan([&](uint64_t key, const AccessSummary& summary) {
    admitted.Raise(key, summary.size_bytes, tuner.Review(key, summary, heat_of(key, summary)));
  });
  if (!reviewed) return std::nullopt;
  admitted.Shrink();
  return admitted;
}

void Tracker::Retune() {
  history_.Save(admission_.state(), nullptr);
  AdmittedKeys before;
  {
    const ReaderLock lock(published_.mutex);
    before = published_.admitted;
  }
  HotSetTuner tuner(admission_, sizes_);
  std::optional<AdmittedKeys> after =
      Review(tuner, [&](uint64_t key, const AccessSummary& summary) {
        return summary.admitted ? before.HeatOf(key) : Heat::kCold;
      });
  if (!after) return;
  if (after->bytes() < before.bytes() || tuner.TooManySummaries()) ++evictions_;
  if (tuner.TooManySummaries()) {
    summaries_ = 0;
    history_.Rewrite([&](uint64_t key, AccessSummary& summary) {
      const Heat heat = after->HeatOf(key);
      summary.admitted = heat != Heat::kCold;
      const bool kept = tuner.Keeps(key, summary, heat);
      summaries_ += kept ? 1 : 0;
      return kept;
    });
  } else {
    history_.CompactIfDue(summaries_);
  }
  const MutexLock lock(published_.mutex);
  after->Remove(after->Keys() - published_.admitted.Keys());  // forgotten or dropped meanwhile
  std::swap(published_.admitted, *after);
}

// A new table starts with the hot keys.
void Tracker::ReplaceLostTable() {
  if (!history_.Reopen()) return;
  HotSet hot;
  {
    const MutexLock lock(published_.mutex);
    hot = published_.admitted.hot;
    published_.admitted.on_trial = {};
  }
  hot.keys().ForEach([&](uint64_t key) {
    history_.At(key) = {.size_bytes = hot.EstimateSize(key),
                        .score = kRelearnedScore,
                        .last = admission_.now(),
                        .admitted = true};
    if (history_.full()) Save();
  });
  summaries_ = hot.count();
  if (!sweeps_.passes().empty()) saved_sweeps_ = sweeps_.version() - 1;
}

IdSet Tracker::Recent(uint64_t first, uint64_t limit) {
  return history_.Recent(first, limit, admission_.now());
}

void Tracker::Save() {
  const bool sweeps_changed = std::exchange(saved_sweeps_, sweeps_.version()) != sweeps_.version();
  history_.Save(admission_.state(), sweeps_changed ? &sweeps_.passes() : nullptr);
  history_.CompactIfDue(summaries_);
  Publish();
}

void Tracker::Publish() {
  const uint64_t demand_bytes = history_.DemandBytes();
  const std::pair sweeps(sweeps_.version(), sweeps_.InBackup());
  std::optional<IdSet> often;
  if (std::exchange(published_sweeps_, sweeps) != sweeps) often = sweeps_.often();
  const MutexLock lock(published_.mutex);
  if (often) std::swap(published_.swept_often, *often);
  published_.demand_bytes = demand_bytes;
  published_.stats.hot_limit_bytes = sizes_.hot_capacity_bytes;
  published_.stats.physical_bytes = summaries_ * kSummaryBytes;
  published_.stats.physical_limit_bytes = summary_limit_ * kSummaryBytes;
  published_.stats.evictions = evictions_;
  published_.stats.resets = history_.resets();
}

}  // namespace hotrapfs::ralt
