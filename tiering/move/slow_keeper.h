#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "base/backoff.h"
#include "tiering/move/demoter.h"
#include "tiering/safepoint/safepoint_writer.h"

namespace hotrapfs::tiering {

// The only writer of the slow disk. It wakes that disk for a full fast tier or a due safepoint,
// reclaims space while it is awake anyway, and otherwise leaves it alone. Thread-safe.
class SlowKeeper {
 public:
  SlowKeeper(Tree& tree, Adopter& adopter, Reaper& reaper, ChangeClock& clock,
             std::optional<Manifest> last_safepoint);
  ~SlowKeeper() { tree_.slow_worker.Stop(); }

  // Each of these waits for the batch under way, then works on the caller's thread.
  Status TakeSafepoint(bool copy_everything = false);
  Status DemoteBelow(uint64_t limit);
  Status Mend(absl::FunctionRef<Status()> replace_tables);
  // For a writer that was refused: frees what deletes allow, and tries a failing disk again.
  Status Relieve();
  // Does all that is due now.
  Status Hurry();

  const SafepointWriter& safepoints() const { return safepoints_; }

 private:
  Status Exclusively(absl::FunctionRef<Status()> job);
  Worker::Delay Step();
  // Does the most pressing thing, and returns whether there was one.
  Result<bool> WorkOnce();
  Worker::Delay UntilSafepoint() const;
  bool DemotionWanted();
  Status Demote();
  Result<bool> ReclaimOnce(double dead_share);
  Status Reclaim(double dead_share);
  Status PurgeTables();

  Tree& tree_;
  Reaper& reaper_;
  ChangeClock& clock_;
  std::atomic<int> callers_waiting_ = 0;
  std::mutex mutex_;  // held for each batch, and guards what follows
  Demoter demoter_;
  SafepointWriter safepoints_;
  Backoff backoff_{std::chrono::seconds(60)};
  Backoff safepoint_backoff_{std::chrono::minutes(10)};
  Worker::Clock::time_point last_attempt_;
  bool in_burst_ = false;
  bool awake_ = false;
};

}  // namespace hotrapfs::tiering
