#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <optional>
#include <span>

#include "base/id_set.h"
#include "base/mutex.h"
#include "ralt/access_buffer.h"
#include "ralt/admission.h"
#include "ralt/history.h"
#include "ralt/hot_set.h"
#include "ralt/hot_set_tuner.h"
#include "ralt/sweep_history.h"

namespace hotrapfs::ralt {

// The state in memory from which RALT answers queries. Its lock is never held across I/O.
struct Published {
  mutable SharedMutex mutex;
  AdmittedKeys admitted GUARDED_BY(mutex);
  IdSet swept_often GUARDED_BY(mutex);
  TierSizes sizes GUARDED_BY(mutex);
  std::optional<uint64_t> new_spare_bytes GUARDED_BY(mutex);
  uint64_t new_retained_bytes GUARDED_BY(mutex) = 0;
  Stats stats GUARDED_BY(mutex);
  uint64_t demand_bytes GUARDED_BY(mutex) = 0;
};

// Turns accesses into history, and history into the published keys. For one thread at a time.
class Tracker {
 public:
  // Loads what an earlier mount saved. `published` must outlive the tracker.
  Tracker(const Options& options, Published* published);

  void Apply(const AccessBuffer::Batch& batch);
  IdSet Recent(uint64_t first, uint64_t limit);
  // Apply should be called by then, even with no accesses.
  std::optional<Instant> pass_ends_at() const { return sweeps_.pass_ends_at(); }
  void EndPass() { sweeps_.EndPass(); }
  bool unsaved() const { return history_.unsaved() || sweeps_.version() != saved_sweeps_; }
  void Save();

 private:
  // All that a key has to pass on.
  struct Legacy {
    AccessSummary summary;
    int passes = 0;
  };
  using Legacies = absl::flat_hash_map<uint64_t, Legacy>;
  using HeatOf = absl::FunctionRef<Heat(uint64_t key, const AccessSummary& summary)>;

  void ApplyInSteps(std::span<const LoggedAccess> accesses);
  void ApplyStep(std::span<const LoggedAccess> accesses);
  void Read(uint64_t key, uint32_t size_bytes, Access access);
  void Sweep(const LoggedAccess& read);
  void Inherit(const LoggedAccess& heir);
  Legacy LegacyOf(uint64_t key);
  void Bequeath(uint64_t key);
  Heat PublishedHeat(uint64_t key) const;
  void PublishHeat(uint64_t key, uint32_t size_bytes, Heat heat);

  bool RetuneIsDue() const;
  // Reviews the admitted keys by the saved history, and drops the summaries that exceed the limit.
  void Retune();
  std::optional<AdmittedKeys> Review(HotSetTuner& tuner, HeatOf heat_of);
  void ReplaceLostTable();
  void Publish();

  Published& published_;
  const Clock& clock_;
  TierSizes sizes_;
  History history_;
  History::Saved saved_;  // emptied by the two below
  Admission admission_;
  SweepHistory sweeps_;
  Instant now_;  // of the batch being applied
  // Of keys that are about to be forgotten. When the newer map is full, the older is dropped.
  Legacies new_legacies_;
  Legacies old_legacies_;
  uint64_t summaries_ = 0;  // too high by those forgotten since the last scan
  uint64_t summary_limit_ = 0;
  Tick retuned_at_ = 0;
  uint64_t evictions_ = 0;
  uint64_t saved_sweeps_ = 0;  // versions of `sweeps_`
  std::optional<std::pair<uint64_t, bool>> published_sweeps_;
};

}  // namespace hotrapfs::ralt
