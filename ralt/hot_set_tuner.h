#pragma once

#include <cstdint>
#include <optional>

#include "ralt/access_record.h"
#include "ralt/admission.h"
#include "ralt/threshold_sampler.h"

namespace hotrapfs::ralt {

struct Limits {
  uint64_t hot_bytes = 0;
  uint64_t records = 0;      // the physical size limit
  bool for_arrival = false;  // they hold only until the arriving hot set is in
};

// Two thresholds: a key that ranks below the first cools, and below the second loses its record.
struct Eviction {
  Moment now;
  double hot_rank = 0;
  double record_rank = 0;
  uint64_t displaced_bytes = 0;  // of the stable keys that cool

  // False if the record is to be dropped.
  bool Apply(uint64_t key, AccessRecord& record) const;
  // The best score among the stable keys that cool.
  float DisplacedScore() const;
};

// Algorithm 1's tuning and eviction. Show it every record once, then ask. Does no I/O.
class HotSetTuner {
 public:
  // While a hot set is arriving many of its keys are not stable yet, and they get twice the room.
  HotSetTuner(Moment now, const TierSizes& sizes, bool arriving)
      : now_(now), sizes_(sizes), arriving_(arriving) {}

  void Add(uint64_t key, const AccessRecord& record);

  Limits limits() const;
  // What brings the records well within those limits, unless they are already.
  std::optional<Eviction> PlanEviction() const;
  uint64_t records() const { return all_.total(); }

 private:
  uint64_t HotHeadroom() const;
  uint64_t RecordHeadroom() const;
  uint64_t RecordsPerWindow() const;
  uint64_t MaxRecords() const;

  const Moment now_;
  const TierSizes sizes_;
  const bool arriving_;
  ThresholdSampler hot_;  // by the size of the data
  ThresholdSampler all_;  // by count
  uint64_t stable_bytes_ = 0;
  uint64_t hot_records_ = 0;
  uint64_t data_bytes_ = 0;
};

}  // namespace hotrapfs::ralt
