#include "ralt/hot_set_tuner.h"

#include <algorithm>

#include "base/units.h"
#include "ralt/format.h"

namespace hotrapfs::ralt {
namespace {

// An eviction frees one part in this many of a limit. Each costs two scans of the table.
constexpr uint64_t kFreedDivisor = 16;
// Summaries of cold keys may take this share of the fast size, which reaches the horizon if objects
// have 4 KiB. With smaller ones they still cover one fast size of data.
constexpr double kColdPhysicalShare = 0.01;
// The most that all summaries may take of the fast size. Merging can need as much again, and a
// quarter.
constexpr double kMaxPhysicalShare = 0.055;
// Between two rewrites of the table, summaries may pile up for one fast size of reads, or for this
// share of that ceiling.
constexpr double kFreedAtCeiling = 0.2;
// Stands in for the mean size of a key's data until one has been read.
constexpr uint64_t kAssumedSizeBytes = 16 * kKiB;

uint64_t WellWithin(uint64_t limit) { return limit - limit / kFreedDivisor; }

}  // namespace

void HotSetTuner::Add(uint64_t key, const AccessSummary& summary, Heat heat) {
  ++summaries_;
  data_bytes_ += summary.size_bytes;
  if (!summary.RememberedAt(admission_.now())) return;
  census_.Add(summary);
  if (heat != Heat::kCold) heat = admission_.Review(summary, heat == Heat::kHot);
  if (heat == Heat::kCold) return cold_.Add(Youth(key, summary), 1);
  ++admitted_summaries_;
  const double rank = admission_.Rank(key, summary);
  admitted_.Add(rank, summary.size_bytes);
  if (heat == Heat::kHot) hot_.Add(rank, summary.size_bytes);
}

void HotSetTuner::Settle() {
  admitted_rank_ = admitted_.ThresholdToKeep(WellWithin(AdmittedLimitBytes(sizes_)));
  hot_rank_ = hot_.ThresholdToKeep(WellWithin(sizes_.hot_capacity_bytes));
  least_youth_ = cold_.ThresholdToKeep(Excess(SummariesToKeep(), admitted_summaries_));
  admission_.SetCensus(census_);
  admission_.SetCutoff(admitted_rank_);
}

Heat HotSetTuner::Review(uint64_t key, const AccessSummary& summary, Heat heat) const {
  if (heat == Heat::kCold) return heat;
  const double rank = admission_.Rank(key, summary);
  if (rank < admitted_rank_) return Heat::kCold;
  return std::min(admission_.Review(summary, heat == Heat::kHot),
                  rank < hot_rank_ ? Heat::kOnTrial : Heat::kHot);
}

bool HotSetTuner::Keeps(uint64_t key, const AccessSummary& summary, Heat heat) const {
  return heat != Heat::kCold ||
         (summary.RememberedAt(admission_.now()) && Youth(key, summary) >= least_youth_);
}

// A key that has been read again is as much worth remembering as one of half its age.
double HotSetTuner::Youth(uint64_t key, const AccessSummary& summary) const {
  const double tie_break = static_cast<double>(key * 0x9e3779b97f4a7c15 >> 32) * 0x1p-32;
  const double age = Elapsed(summary.last, admission_.now()) + tie_break;
  return summary.key_class() == kReadOnceClass ? -age : -age / 2;
}

uint64_t HotSetTuner::SummariesPerFastSize() const {
  const uint64_t mean_bytes = summaries_ == 0 ? kAssumedSizeBytes : data_bytes_ / summaries_;
  return sizes_.fast_size_bytes / mean_bytes + 1;
}

uint64_t HotSetTuner::MaxSummaries() const {
  return kMaxPhysicalShare * sizes_.fast_size_bytes / kSummaryBytes;
}

uint64_t HotSetTuner::SummaryHeadroom() const {
  return std::min<uint64_t>(SummariesPerFastSize(), kFreedAtCeiling * MaxSummaries());
}

uint64_t HotSetTuner::SummariesToKeep() const {
  const uint64_t cold = std::clamp<uint64_t>(
      kColdPhysicalShare * sizes_.fast_size_bytes / kSummaryBytes, SummariesPerFastSize(),
      SummariesPerFastSize() * kHorizonTicks / kTicksPerFastSize);
  return std::min(admitted_summaries_ + cold, MaxSummaries() - SummaryHeadroom());
}

uint64_t HotSetTuner::summary_limit() const { return SummariesToKeep() + SummaryHeadroom(); }

// Half of the headroom must be left, or the next retuning would come too soon.
bool HotSetTuner::TooManySummaries() const {
  return summaries_ + SummaryHeadroom() / 2 > summary_limit();
}

}  // namespace hotrapfs::ralt
