#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <set>

#include "base/counter.h"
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

  // How much of the last free space a file may take, and whether it waits for more.
  enum class Claim {
    kLog,       // all of it; waits
    kRows,      // leaves the headroom while it can; waits
    kReserved,  // has a reservation already; does not wait
    kSpare,     // leaves the headroom; does not wait
  };

  struct Hooks {
    std::function<void()> wake_fast_keeper;
    std::function<void()> wake_slow_keeper;
    std::function<std::optional<uint64_t>()> fast_disk_free_bytes;
    std::function<bool()> drop_ballast;  // called with no lock; false if there was none
  };

  // Until Enforce, files are counted and never refused.
  SpaceLedger(const SpacePlan& plan, Hooks hooks) : plan_(plan), hooks_(std::move(hooks)) {}
  const SpacePlan& plan() const { return plan_; }
  void Enforce();
  // Ends waits that depend on the keepers, which are about to stop.
  void Shutdown();

  // For files. Charge returns false if the bytes would break the bound.
  bool Charge(Account account, uint64_t bytes, Claim claim);
  // Records what is already so, and wakes whoever that concerns.
  void Update(absl::FunctionRef<void(SpaceUse&)> change);
  // The same for the fast keeper's own findings, which must not wake it again.
  void Amend(absl::FunctionRef<void(SpaceUse&)> change);
  // The disk itself refused a write: gives up the ballast, and the keepers a moment. False if the
  // store is opening or closing, when nobody is there to help.
  bool AwaitDiskSpace();

  // For writers. See Engine::Reserve, BeginBulk and Begin.
  Result<Reservation> Accept(uint64_t bytes);
  std::optional<Reservation> TryAccept(uint64_t bytes);
  Result<Reservation> AwaitTable(uint64_t bytes);
  Status AwaitCommit(bool grows);
  bool CommitFits(bool grows);
  // For the fast keeper, which may dip into the headroom and must not wait.
  std::optional<Reservation> TryTable(uint64_t bytes);

  // For the keepers.
  SpaceOutlook outlook();
  // How much the fast keeper should free now, and whether somebody is waiting for it.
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
  using Clock = std::chrono::steady_clock;
  using Lock = std::unique_lock<std::mutex>;
  // What a request must wait for, if anything.
  enum class Need { kNothing, kFastKeeper, kDemotion, kOtherWriters };

  SpaceOutlook Look() const { return {plan_, use_}; }
  void LookAtDisk(bool force);
  Status Await(Lock& lock, uint64_t bytes, absl::FunctionRef<Result<Need>()> judge);
  Result<Need> JudgeData(uint64_t bytes) const;
  Result<Need> JudgeCommit(bool grows) const;
  Result<Need> NeedOfDemotion() const;
  Result<Need> NeedOfRoom() const;
  Status FullError() const;
  Reservation Grant(Reservation::Kind kind, uint64_t bytes);
  void GiveBack(Reservation::Kind kind, uint64_t bytes);
  void Changed(bool wake_fast_keeper = true);

  std::mutex mutex_;
  std::condition_variable changed_;
  const SpacePlan plan_;
  const Hooks hooks_;
  SpaceUse use_;
  bool enforcing_ = false;
  bool shut_down_ = false;
  bool demotion_requested_ = false;
  bool demotion_blocked_ = false;
  Status slow_failure_;
  std::multiset<uint64_t> waiting_for_room_;  // bytes that each waiter needs
  Clock::time_point disk_seen_;
  uint64_t charged_since_disk_seen_ = 0;
  uint64_t peak_bytes_ = 0;
  Counter waits_;
};

}  // namespace hotrapfs::tiering
