#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <set>

#include "base/clock.h"
#include "base/counter.h"
#include "base/mutex.h"
#include "base/status.h"
#include "tiering/reservation.h"
#include "tiering/space/space_plan.h"

namespace hotrapfs::tiering {

// Knows what the fast directory holds and what has been promised, and makes writers wait until
// the background threads have made room. Thread-safe; its lock is the innermost but for a Worker's.
class SpaceLedger {
 public:
  // What a file in the fast directory counts as.
  using Account = uint64_t SpaceUse::*;

  // What a file is for. That decides how much of the last free space it may take, and whether it
  // waits for more.
  enum class SpaceUser {
    kLog,       // all of it; waits
    kRows,      // leaves the headroom while it can; waits
    kTable,     // has a reservation already; does not wait
    kOptional,  // leaves the headroom; does not wait
  };

  struct Hooks {
    std::function<void()> wake_fast_maintenance;
    std::function<void()> wake_slow_maintenance;
    std::function<std::optional<uint64_t>()> fast_disk_free_bytes;
    std::function<bool()> drop_ballast;  // called with no lock; false if there was none
  };

  // Until Enforce, files are counted and never refused.
  SpaceLedger(const SpacePlan& plan, Hooks hooks, const Clock& clock)
      : plan_(plan), hooks_(std::move(hooks)), clock_(clock) {}
  const SpacePlan& plan() const { return plan_; }
  void Enforce();
  // Ends waits that depend on the background threads, which are about to stop.
  void Shutdown();

  // For files. Charge returns false if the bytes would break the bound.
  bool Charge(Account account, uint64_t bytes, SpaceUser user);
  // Records what is already so, and wakes whoever that concerns.
  void Update(absl::FunctionRef<void(SpaceUse&)> change);
  // The same for the fast-tier thread's own findings, which must not wake it again.
  void UpdateWithoutWaking(absl::FunctionRef<void(SpaceUse&)> change);
  // The disk itself refused a write: gives up the ballast, and waits a moment for the background
  // threads. False if the store is opening or closing, when nobody is there to help.
  bool AwaitDiskSpace();

  // For writers. See Engine::Reserve, BeginBulk and Begin.
  Result<Reservation> Reserve(uint64_t bytes);
  std::optional<Reservation> TryReserve(uint64_t bytes);
  Result<Reservation> ReserveToShrink(uint64_t bytes);
  Result<Reservation> ReserveToPreallocate(uint64_t bytes);
  Result<Reservation> ReservePreallocated(uint64_t bytes);
  Result<Reservation> AwaitTable(uint64_t bytes);
  Status AwaitCommit(bool grows);
  bool CommitFits(bool grows);
  // For the fast-tier thread, which may dip into the headroom and must not wait.
  std::optional<Reservation> TryTable(uint64_t bytes);

  // For the background threads.
  SpaceOutlook outlook();
  // How much the fast-tier thread should free now, and whether somebody is waiting for it.
  struct Shortage {
    int64_t bytes = 0;
    bool urgent = false;
  };
  Shortage shortage();
  void RequestDemotion();
  // Whether a batch is wanted, however small.
  bool demotion_requested();
  // Writers that need the slow disk get a failure instead of waiting, until the next success.
  void NoteDemotion(const Status& outcome);
  // Nothing can be demoted until a bulk writer commits, which may be one of the waiters.
  void NoteDemotionBlocked();
  void NoteDemotionUnderWay();
  bool slow_failing();

  uint64_t peak_bytes();
  uint64_t waits() const { return waits_.value(); }

 private:
  friend class Reservation;
  // What a request must wait for, if anything.
  enum class Need { kNothing, kEviction, kDemotion, kOtherWriters };

  SpaceOutlook Look() const REQUIRES(mutex_) { return {plan_, use_}; }
  void RefreshFreeSpace(bool force) REQUIRES(mutex_);
  Status Await(uint64_t bytes, absl::FunctionRef<Result<Need>()> judge) REQUIRES(mutex_);
  Result<Need> JudgeData(uint64_t bytes) const REQUIRES(mutex_);
  Result<Need> JudgeFastRoom(uint64_t bytes) const REQUIRES(mutex_);
  Result<Need> JudgeCommit(bool grows) const REQUIRES(mutex_);
  Result<Need> NeedOfDemotion() const REQUIRES(mutex_);
  Result<Need> NeedOfRoom() const REQUIRES(mutex_);
  Status FullError() const REQUIRES(mutex_);
  void WaitForChange() REQUIRES(mutex_);
  uint64_t& Promised(Reservation::Kind kind) REQUIRES(mutex_);
  Reservation Grant(Reservation::Kind kind, uint64_t bytes) REQUIRES(mutex_);
  void GiveBack(Reservation::Kind kind, uint64_t bytes);
  void Changed(bool wake_fast_maintenance = true) REQUIRES(mutex_);

  Mutex mutex_;
  CondVar changed_;
  const SpacePlan plan_;
  const Hooks hooks_;
  const Clock& clock_;
  SpaceUse use_ GUARDED_BY(mutex_);
  bool enforcing_ GUARDED_BY(mutex_) = false;
  bool shut_down_ GUARDED_BY(mutex_) = false;
  bool demotion_requested_ GUARDED_BY(mutex_) = false;
  bool demotion_blocked_ GUARDED_BY(mutex_) = false;
  Status slow_failure_ GUARDED_BY(mutex_);
  std::multiset<uint64_t> waiting_for_room_ GUARDED_BY(mutex_);  // bytes that each waiter needs
  Instant disk_seen_ GUARDED_BY(mutex_);
  uint64_t charged_since_disk_seen_ GUARDED_BY(mutex_) = 0;
  uint64_t peak_bytes_ GUARDED_BY(mutex_) = 0;
  Counter waits_;
};

}  // namespace hotrapfs::tiering
