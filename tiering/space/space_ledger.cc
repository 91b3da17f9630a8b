#include "tiering/space/space_ledger.h"

#include <algorithm>
#include <numeric>

#include "base/blocking.h"
#include "base/killable.h"
#include "base/text.h"
#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

// Waiters look again this often, since another program may free space without a word.
constexpr milliseconds kRecheckInterval(100);
// Other writers finish within seconds. If the fast-tier thread frees nothing for this long, there
// is nothing that it can free.
constexpr seconds kPatienceWithFastDisk(30);

// Only the log may take the last bytes: two of the steps in which it grows.
constexpr uint64_t kKeptForLogBytes = 512 * kKiB;

Status SlowDiskFull() { return Error(ENOSPC, "the slow disk is full"); }

bool Holds(int64_t room, uint64_t bytes) { return room >= static_cast<int64_t>(bytes); }

}  // namespace

void Reservation::Absorb(Reservation other) {
  if (other.bytes_ == 0) return;
  assert(bytes_ == 0 || kind_ == other.kind_);
  ledger_ = other.ledger_;
  kind_ = other.kind_;
  bytes_ += std::exchange(other.bytes_, 0);
}

void Reservation::Release(uint64_t bytes) {
  bytes = std::min(bytes, bytes_);
  if (bytes == 0) return;
  bytes_ -= bytes;
  ledger_->GiveBack(kind_, bytes);
}

void SpaceLedger::Enforce() {
  const MutexLock lock(mutex_);
  enforcing_ = true;
  peak_bytes_ = use_.used_bytes();
}

void SpaceLedger::Shutdown() {
  const MutexLock lock(mutex_);
  shut_down_ = true;
  changed_.NotifyAll();
}

bool SpaceLedger::Charge(Account account, uint64_t bytes, SpaceUser user) {
  const MutexLock lock(mutex_);
  const Instant start = clock_.Now();
  const auto fits = [&] {
    mutex_.AssertHeld();
    // The disk's own limit is left to the disk, which knows it better.
    uint64_t need = use_.used_bytes() + bytes + plan_.unmetered_bytes;
    if (user != SpaceUser::kLog) need += kKeptForLogBytes;
    const bool polite =
        user == SpaceUser::kRows && !shut_down_ && clock_.Now() - start < seconds(1);
    if (polite || user == SpaceUser::kOptional)
      need += use_.imminent_bytes + plan_.headroom_bytes / 2;
    return !enforcing_ || need <= plan_.size_bytes;
  };
  if (!fits()) {
    if (user == SpaceUser::kTable || user == SpaceUser::kOptional) return false;
    const auto waiter = waiting_for_room_.insert(bytes);
    while (!fits() && !shut_down_ && clock_.Now() - start < kPatienceWithFastDisk) {
      hooks_.wake_fast_maintenance();
      WaitForChange();
    }
    waiting_for_room_.erase(waiter);
    if (!fits()) return false;
  }
  use_.*account += bytes;
  charged_since_disk_seen_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, use_.used_bytes());
  Changed();
  return true;
}

void SpaceLedger::Update(absl::FunctionRef<void(SpaceUse&)> change) {
  const MutexLock lock(mutex_);
  change(use_);
  Changed();
}

void SpaceLedger::UpdateWithoutWaking(absl::FunctionRef<void(SpaceUse&)> change) {
  const MutexLock lock(mutex_);
  change(use_);
  Changed(/*wake_fast_maintenance=*/false);
}

bool SpaceLedger::AwaitDiskSpace() {
  if (hooks_.drop_ballast()) return true;
  const MutexLock lock(mutex_);
  RefreshFreeSpace(true);
  Changed();
  if (!enforcing_) return false;
  for (const Instant deadline = clock_.Now() + kRecheckInterval;
       !shut_down_ && clock_.Now() < deadline;) {
    clock_.WaitUntil(changed_, mutex_, deadline);
  }
  return !shut_down_;
}

Result<Reservation> SpaceLedger::Reserve(uint64_t bytes) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(Await(0, [&] {
    mutex_.AssertHeld();
    return JudgeData(bytes);
  }));
  return Grant(Reservation::Kind::kAccepted, bytes);
}

Result<Reservation> SpaceLedger::ReserveToShrink(uint64_t bytes) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(Await(0, [&]() -> Result<Need> {
    mutex_.AssertHeld();
    // The slow disk keeps this much free beyond what a safepoint and a rewrite need.
    const auto margin = static_cast<int64_t>(plan_.bulk_bytes);
    return Holds(Look().slow_room() + margin, bytes) ? JudgeFastRoom(bytes) : SlowDiskFull();
  }));
  return Grant(Reservation::Kind::kAccepted, bytes);
}

std::optional<Reservation> SpaceLedger::TryReserve(uint64_t bytes) {
  const MutexLock lock(mutex_);
  const SpaceOutlook outlook = Look();
  if (!Holds(std::min(outlook.slow_room(), outlook.row_room()), bytes)) return std::nullopt;
  return Grant(Reservation::Kind::kAccepted, bytes);
}

Result<Reservation> SpaceLedger::ReserveToPreallocate(uint64_t bytes) {
  const MutexLock lock(mutex_);
  if (Look().metadata_full()) return FullError();
  const uint64_t total = use_.preallocated_bytes + use_.preallocating_bytes + bytes;
  // The first test keeps the second from overflowing.
  if (bytes > use_.slow_free_bytes ||
      !Holds(Look().preallocated_room(), plan_.PreallocationCost(total))) {
    return SlowDiskFull();
  }
  return Grant(Reservation::Kind::kPreallocated, bytes);
}

Result<Reservation> SpaceLedger::ReservePreallocated(uint64_t bytes) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(Await(0, [&]() -> Result<Need> {
    mutex_.AssertHeld();
    if (!Holds(Look().preallocated_room(), bytes)) return SlowDiskFull();
    return JudgeFastRoom(bytes);
  }));
  return Grant(Reservation::Kind::kAccepted, bytes);
}

Result<Reservation> SpaceLedger::AwaitTable(uint64_t bytes) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(Await(bytes, [&]() -> Result<Need> {
    mutex_.AssertHeld();
    return Holds(Look().table_room(), bytes) ? Need::kNothing : NeedOfRoom();
  }));
  return Grant(Reservation::Kind::kImminent, bytes);
}

Status SpaceLedger::AwaitCommit(bool grows) {
  const MutexLock lock(mutex_);
  return Await(0, [&] {
    mutex_.AssertHeld();
    return JudgeCommit(grows);
  });
}

bool SpaceLedger::CommitFits(bool grows) {
  const MutexLock lock(mutex_);
  RefreshFreeSpace(false);
  const Result<Need> need = JudgeCommit(grows);
  return need.ok() && *need == Need::kNothing;
}

std::optional<Reservation> SpaceLedger::TryTable(uint64_t bytes) {
  const MutexLock lock(mutex_);
  if (!Holds(Look().free_room(), bytes + kKeptForLogBytes + 128 * kKiB)) return std::nullopt;
  return Grant(Reservation::Kind::kImminent, bytes);
}

SpaceOutlook SpaceLedger::outlook() {
  const MutexLock lock(mutex_);
  RefreshFreeSpace(false);
  return Look();
}

SpaceLedger::Shortage SpaceLedger::shortage() {
  const MutexLock lock(mutex_);
  RefreshFreeSpace(false);
  const uint64_t awaited =
      std::accumulate(waiting_for_room_.begin(), waiting_for_room_.end(), uint64_t{0});
  const int64_t room = Look().table_room();
  return {static_cast<int64_t>(std::max(awaited, plan_.free_ahead_bytes)) - room,
          !Holds(room, awaited)};
}

void SpaceLedger::RequestDemotion() {
  const MutexLock lock(mutex_);
  if (!std::exchange(demotion_requested_, true)) hooks_.wake_slow_maintenance();
}

bool SpaceLedger::demotion_requested() {
  const MutexLock lock(mutex_);
  return demotion_requested_;
}

void SpaceLedger::NoteDemotion(const Status& outcome) {
  const MutexLock lock(mutex_);
  slow_failure_ = outcome;
  if (outcome.ok()) demotion_requested_ = false;
  hooks_.wake_fast_maintenance();
  changed_.NotifyAll();
}

void SpaceLedger::NoteDemotionBlocked() {
  const MutexLock lock(mutex_);
  demotion_blocked_ = true;
  demotion_requested_ = false;
  slow_failure_ = {};
}

void SpaceLedger::NoteDemotionUnderWay() {
  const MutexLock lock(mutex_);
  demotion_blocked_ = false;
}

bool SpaceLedger::slow_failing() {
  const MutexLock lock(mutex_);
  return !slow_failure_.ok();
}

uint64_t SpaceLedger::peak_bytes() {
  const MutexLock lock(mutex_);
  return peak_bytes_;
}

void SpaceLedger::RefreshFreeSpace(bool force) {
  const Instant now = clock_.Now();
  if (!force && now - disk_seen_ < milliseconds(10) && charged_since_disk_seen_ < kMiB) return;
  disk_seen_ = now;
  charged_since_disk_seen_ = 0;
  if (const std::optional<uint64_t> free = hooks_.fast_disk_free_bytes()) {
    use_.fast_disk_bytes = use_.used_bytes() + *free;
  }
}

Status SpaceLedger::Await(uint64_t bytes, absl::FunctionRef<Result<Need>()> judge) {
  Instant deadline = Instant::max();
  for (bool first = true;; first = false) {
    RefreshFreeSpace(false);
    ASSIGN_OR_RETURN(const Need need, judge());
    if (need == Need::kNothing) return {};
    if (shut_down_) return FullError();
    if (first) waits_.Add();
    if (need == Need::kDemotion && !std::exchange(demotion_requested_, true))
      hooks_.wake_slow_maintenance();
    if (need == Need::kDemotion && !demotion_blocked_) {
      deadline = Instant::max();  // a stalled slow disk is waited for
    } else {
      deadline = std::min(deadline, clock_.Now() + kPatienceWithFastDisk);
    }
    if (clock_.Now() > deadline) return FullError();
    const auto waiter = waiting_for_room_.insert(need == Need::kEviction ? bytes : 0);
    if (need == Need::kEviction) hooks_.wake_fast_maintenance();
    AboutToBlock();
    WaitForChange();
    waiting_for_room_.erase(waiter);
    RETURN_IF_ERROR(CheckNotKilled(mutex_));
  }
}

Result<SpaceLedger::Need> SpaceLedger::JudgeData(uint64_t bytes) const {
  const SpaceOutlook outlook = Look();
  if (outlook.metadata_full()) return FullError();
  if (!Holds(outlook.slow_room(), bytes)) return SlowDiskFull();
  return JudgeFastRoom(bytes);
}

Result<SpaceLedger::Need> SpaceLedger::JudgeFastRoom(uint64_t bytes) const {
  const SpaceOutlook outlook = Look();
  if (!Holds(outlook.safe_data_room(), bytes)) return NeedOfDemotion();
  // Hot records give way to new ones only when demotion cannot make the room instead.
  const bool demotion_helps = use_.unbacked_bytes >= plan_.bulk_bytes && slow_failure_.ok();
  return Holds(outlook.cold_data_room(), bytes) || !demotion_helps ? Need::kNothing
                                                                   : Need::kDemotion;
}

Result<SpaceLedger::Need> SpaceLedger::JudgeCommit(bool grows) const {
  const SpaceOutlook outlook = Look();
  if (grows && outlook.metadata_full()) return FullError();
  if (grows && outlook.rows_threaten_preallocated()) return SlowDiskFull();
  if (grows && outlook.row_room() < 0) return NeedOfDemotion();
  if (outlook.log_room() >= 0) return Need::kNothing;
  if (use_.backed_bytes > 0) return Need::kEviction;
  // Deleting is the way out of a full store, so it may take the last of the space.
  return outlook.free_room() >= 0 && !grows ? Need::kNothing : NeedOfRoom();
}

Result<SpaceLedger::Need> SpaceLedger::NeedOfDemotion() const {
  if (use_.unbacked_bytes > 0) {
    if (slow_failure_.ok()) return Need::kDemotion;
    return Status(slow_failure_.code() == ENOSPC ? ENOSPC : EIO, slow_failure_.message())
        .In("the fast tier is full, and the slow disk takes no more");
  }
  const bool tables_in_transit = use_.table_bytes > use_.backed_bytes + plan_.unmetered_bytes;
  if (use_.reserved_bytes + use_.imminent_bytes + use_.compaction_bytes > 0 || tables_in_transit) {
    if (use_.fast_disk_bytes >= plan_.size_bytes || use_.backed_bytes > 0)
      return Need::kOtherWriters;
  }
  return FullError();
}

Result<SpaceLedger::Need> SpaceLedger::NeedOfRoom() const {
  return use_.backed_bytes > 0 ? Need::kEviction : NeedOfDemotion();
}

Status SpaceLedger::FullError() const {
  if (use_.fast_disk_bytes < plan_.size_bytes && !Look().metadata_full()) {
    return Error(ENOSPC, "the fast disk is full: it leaves the store {} of its {}",
                 FormatBytes(use_.fast_disk_bytes), FormatBytes(plan_.size_bytes));
  }
  return Error(ENOSPC, "metadata takes {} of fast_size={}; delete files or raise fast_size",
               FormatBytes(use_.row_bytes), FormatBytes(plan_.size_bytes));
}

void SpaceLedger::WaitForChange() {
  clock_.WaitUntil(changed_, mutex_, clock_.Now() + kRecheckInterval);
}

uint64_t& SpaceLedger::Promised(Reservation::Kind kind) {
  if (kind == Reservation::Kind::kPreallocated) return use_.preallocating_bytes;
  return kind == Reservation::Kind::kAccepted ? use_.reserved_bytes : use_.imminent_bytes;
}

Reservation SpaceLedger::Grant(Reservation::Kind kind, uint64_t bytes) {
  Promised(kind) += bytes;
  if (kind == Reservation::Kind::kImminent) Changed();
  return {this, kind, bytes};
}

void SpaceLedger::GiveBack(Reservation::Kind kind, uint64_t bytes) {
  const MutexLock lock(mutex_);
  Promised(kind) -= bytes;
  changed_.NotifyAll();
}

void SpaceLedger::Changed(bool wake_fast_maintenance) {
  changed_.NotifyAll();
  const SpaceOutlook outlook = Look();
  if (wake_fast_maintenance && use_.backed_bytes > 0 &&
      !Holds(outlook.table_room(), plan_.free_ahead_bytes / 2)) {
    hooks_.wake_fast_maintenance();
  }
  if (slow_failure_.ok() && outlook.ShouldStartDemotion()) hooks_.wake_slow_maintenance();
}

}  // namespace hotrapfs::tiering
