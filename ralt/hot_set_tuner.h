#pragma once

#include <cstdint>

#include "ralt/access_summary.h"
#include "ralt/admission.h"
#include "ralt/threshold_sampler.h"

namespace hotrapfs::ralt {

// Keys on trial may take what hot ones leave, and this much more, since they give way to writers
// at no cost. The rest of the fast tier is cold keys that wait for their table to go. With a
// seventh more, tables were so full when they went that retention wrote a third as much as LRU on
// top.
constexpr uint64_t AdmittedLimitBytes(const TierSizes& sizes) {
  return sizes.hot_capacity_bytes + sizes.hot_capacity_bytes / 16;
}

// Finds the thresholds that bring the admitted keys and the summaries well within their limits, as
// in HotRAP's Algorithm 1. Call Add once for every summary, then Settle, then the other functions.
// Does no I/O.
class HotSetTuner {
 public:
  HotSetTuner(Admission& admission, const TierSizes& sizes)
      : admission_(admission), sizes_(sizes) {}

  void Add(uint64_t key, const AccessSummary& summary, Heat heat);
  // Fixes the thresholds, and tells the admission what space is worth now.
  void Settle();

  // What a key that is `heat` now becomes.
  Heat Review(uint64_t key, const AccessSummary& summary, Heat heat) const;
  bool Keeps(uint64_t key, const AccessSummary& summary, Heat heat) const;

  uint64_t summaries() const { return summaries_; }
  uint64_t summary_limit() const;
  // Whether the table is worth rewriting without the summaries that Keeps refuses.
  bool TooManySummaries() const;

 private:
  uint64_t SummariesPerFastSize() const;
  uint64_t MaxSummaries() const;
  uint64_t SummaryHeadroom() const;
  uint64_t SummariesToKeep() const;
  double Youth(uint64_t key, const AccessSummary& summary) const;

  Admission& admission_;
  const TierSizes sizes_;
  ReuseModel::Census census_;
  ThresholdSampler admitted_;  // by rank and size
  ThresholdSampler hot_;       // the same
  ThresholdSampler cold_;      // by youth and count
  uint64_t summaries_ = 0;
  uint64_t admitted_summaries_ = 0;
  uint64_t data_bytes_ = 0;
  double admitted_rank_ = 0;
  double hot_rank_ = 0;
  double least_youth_ = 0;
};

}  // namespace hotrapfs::ralt
