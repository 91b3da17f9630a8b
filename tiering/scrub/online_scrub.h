#pragma once

#include <optional>

#include "base/mutex.h"
#include "tiering/disk/traffic.h"
#include "tiering/move/adopter.h"
#include "tiering/scrub/scrub_parts.h"
#include "tiering/scrub/scrub_state.h"

namespace hotrapfs::tiering {

// Takes a scrub of an open store through its stages, remembers in the catalog how far it has come,
// and says when the next one is due. See Engine::ContinueScrub. Thread-safe.
class OnlineScrub {
 public:
  struct Schedule {
    std::optional<Duration> interval;
    const Traffic& slow_traffic;
    const Clock& clock;
  };

  // `adopter` is null in a read-only store.
  OnlineScrub(const ScrubParts& parts, Adopter* adopter, const Schedule& schedule);

  Result<ScrubProgress> Continue();
  Status Finish(uint64_t damaged_files);
  std::optional<Duration> UntilDue() const;
  Stats::Scrub stats() const;

 private:
  ScrubState state() const;
  // Does the next step of `state`.
  Status Advance(ScrubState& state) const;
  Status Begin(ScrubState& state) const;
  void Save(const ScrubState& state);

  const ScrubParts parts_;
  Adopter* const adopter_;
  const Schedule schedule_;

  Mutex step_mutex_;  // held for each step; taken before mutex_
  mutable Mutex mutex_;
  ScrubState state_ GUARDED_BY(mutex_);
  bool moving_ GUARDED_BY(mutex_) = false;  // the last step was of this mount, and succeeded
};

}  // namespace hotrapfs::tiering
