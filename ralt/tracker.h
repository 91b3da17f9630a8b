#pragma once

#include <cstdint>
#include <span>

#include "base/id_set.h"
#include "base/mutex.h"
#include "ralt/access_buffer.h"
#include "ralt/admission.h"
#include "ralt/history.h"
#include "ralt/hot_set.h"
#include "ralt/hot_set_tuner.h"

namespace hotrapfs::ralt {

// The state in memory from which RALT answers queries. Its lock is never held across I/O.
struct Published {
  mutable SharedMutex mutex;
  HotSet hot GUARDED_BY(mutex);
  TierSizes sizes GUARDED_BY(mutex);
  Stats stats GUARDED_BY(mutex);
  uint64_t demand_bytes GUARDED_BY(mutex) = 0;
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
  bool RetuneIsDue() const;
  // Sets new limits from the saved history, and evicts what exceeds them.
  void Retune();
  HotSetTuner NewTuner() const;
  // Shows every saved summary to `tuner`, and returns the hot ones.
  std::optional<HotSet> ScanHistory(HotSetTuner& tuner);
  void ReplaceLostTable();
  void Publish();

  Published& published_;
  TierSizes sizes_;
  History history_;
  Admission admission_;
  Limits limits_;
  uint64_t summaries_ = 0;  // too high by those forgotten since the last scan
  uint64_t evictions_ = 0;
};

}  // namespace hotrapfs::ralt
