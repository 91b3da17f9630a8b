#pragma once

#include <cstdint>
#include <optional>

#include "ralt/access_summary.h"
#include "ralt/admission.h"
#include "ralt/threshold_sampler.h"

namespace hotrapfs::ralt {

struct Limits {
  uint64_t hot_bytes = 0;
  uint64_t summaries = 0;    // the physical size limit
  bool for_arrival = false;  // they hold only until the arriving hot set is in
};

// Two thresholds: a key that ranks below the first cools, and below the second loses its summary.
struct Eviction {
  Moment now;
  double hot_rank = 0;
  double summary_rank = 0;
  uint64_t displaced_bytes = 0;  // of the stable keys that cool

  // False if the summary is to be dropped.
  bool Apply(uint64_t key, AccessSummary& summary) const;
  // The best score among the stable keys that cool.
  float DisplacedScore() const;
};

// Tunes the limits and plans evictions, as in HotRAP's Algorithm 1. Call Add once for every summary
// before the other functions. Does no I/O.
class HotSetTuner {
 public:
  // While a hot set is arriving many of its keys are not stable yet, and they get twice the room.
  HotSetTuner(Moment now, const TierSizes& sizes, bool arriving)
      : now_(now), sizes_(sizes), arriving_(arriving) {}

  void Add(uint64_t key, const AccessSummary& summary);

  Limits limits() const;
  // What brings the summaries well within those limits, unless they are already.
  std::optional<Eviction> PlanEviction() const;
  uint64_t summaries() const { return all_.total(); }

 private:
  uint64_t HotHeadroom() const;
  uint64_t SummaryHeadroom() const;
  uint64_t SummariesPerWindow() const;
  uint64_t MaxSummaries() const;

  const Moment now_;
  const TierSizes sizes_;
  const bool arriving_;
  ThresholdSampler hot_;  // by the size of the data
  ThresholdSampler all_;  // by count
  uint64_t stable_bytes_ = 0;
  uint64_t hot_summaries_ = 0;
  uint64_t data_bytes_ = 0;
};

}  // namespace hotrapfs::ralt
