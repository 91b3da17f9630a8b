#pragma once

#include <cstdint>
#include <mutex>
#include <shared_mutex>
#include <span>

#include "base/id_set.h"
#include "ralt/access_buffer.h"
#include "ralt/admission.h"
#include "ralt/history.h"
#include "ralt/hot_set.h"
#include "ralt/hot_set_tuner.h"

namespace hotrapfs::ralt {

// What RALT answers from. Its lock is never held across I/O.
struct Published {
  mutable std::shared_mutex mutex;
  HotSet hot;
  TierSizes sizes;
  Stats stats;
  uint64_t demand_bytes = 0;
};

// Turns accesses into history, and history into the published hot set. For one thread at a time.
class Tracker {
 public:
  // Loads what an earlier mount saved. `published` must outlive the tracker.
  Tracker(const Options& options, Published* published);

  void Apply(const AccessBuffer::Batch& batch);
  IdSet Recent(uint64_t first, uint64_t limit);
  bool unsaved() const { return history_.unsaved(); }
  void Save();

 private:
  void ApplyInSteps(std::span<const LoggedAccess> accesses);
  void ApplyStep(std::span<const LoggedAccess> accesses);
  bool ReviewIsDue() const;
  void Review();
  HotSetTuner NewTuner() const;
  // Shows every saved record to `tuner`, and returns the hot ones.
  std::optional<HotSet> Survey(HotSetTuner& tuner);
  void ReplaceLostTable();
  void Publish();

  Published& published_;
  TierSizes sizes_;
  History history_;
  Admission admission_;
  Limits limits_;
  uint64_t records_ = 0;  // too high by those forgotten since the last survey
  uint64_t evictions_ = 0;
};

}  // namespace hotrapfs::ralt
