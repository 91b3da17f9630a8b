#include "tiering/scrub/online_scrub.h"

#include <algorithm>

#include "base/log.h"
#include "tiering/disk/traffic.h"
#include "tiering/scrub/metadata_scrub.h"
#include "tiering/scrub/object_scrub.h"
#include "tiering/scrub/snapshot_scrub.h"

namespace hotrapfs::tiering {
namespace {

using Stage = ScrubState::Stage;

// A disk is taken to be awake for this long after its last use. Few are set to sleep sooner.
constexpr Duration kAwakeAfterUse = std::chrono::minutes(2);

void AddFindings(ScrubFindings findings, ScrubProgress& progress) {
  progress.totals.verified_bytes += findings.verified_bytes;
  progress.lost |= findings.lost;
  for (Fault& fault : findings.faults) {
    if (fault.repaired) {
      ++progress.totals.mended_faults;
      log::Warning("the scrub has mended a fault: {}", fault.description);
    } else {
      ++progress.totals.unmended_faults;
      log::Error("the scrub has found a fault: {}", fault.description);
    }
    if (progress.faults.size() < ScrubProgress::kMaxFaultsListed) {
      progress.faults.push_back(std::move(fault));
    }
  }
}

}  // namespace

OnlineScrub::OnlineScrub(const ScrubParts& parts, Adopter* adopter, const Schedule& schedule)
    : parts_(parts), adopter_(adopter), schedule_(schedule) {
  // A state that cannot be read costs at most the progress of one scrub.
  std::string bytes;
  std::ignore = parts_.database.Get(Family::kCatalog, kScrubKey, &bytes);
  if (Result<ScrubState> stored = DecodeScrubState(bytes); stored.ok()) {
    state_ = *std::move(stored);
  } else {
    Save({.rested_since = schedule_.clock.WallNow()});
  }
}

Result<ScrubProgress> OnlineScrub::Continue() {
  const Traffic::For cause(Traffic::Cause::kScrub);
  const MutexLock step_lock(step_mutex_);
  ScrubState next = state();
  const Status status = Advance(next);
  if (status.ok()) Save(next);
  const MutexLock lock(mutex_);
  moving_ = status.ok();
  RETURN_IF_ERROR(status);
  return std::move(next.progress);
}

Status OnlineScrub::Finish(uint64_t damaged_files) {
  const MutexLock step_lock(step_mutex_);
  ScrubProgress progress = state().progress;
  if (!progress.complete) return Error(EINVAL, "no scrub is complete");
  progress.totals.damaged_files = damaged_files;
  Save({.rested_since = schedule_.clock.WallNow(), .last = progress.totals});
  return {};
}

std::optional<Duration> OnlineScrub::UntilDue() const {
  if (!schedule_.interval || parts_.repairer == nullptr) return std::nullopt;
  const WallTime now = schedule_.clock.WallNow();
  const MutexLock lock(mutex_);
  if (state_.stage == Stage::kIdle) {
    const Duration rested = now - state_.rested_since;
    // A time that lies more than an interval ahead was noted by a wrong clock.
    if (std::chrono::abs(rested) < *schedule_.interval) {
      // Waits do not count the time that the machine is suspended, so look again each day.
      return std::min<Duration>(*schedule_.interval - std::max(rested, Duration()),
                                std::chrono::days(1));
    }
  } else if (moving_) {
    return Duration();
  }
  const bool awake = now - schedule_.slow_traffic.last_used() < kAwakeAfterUse;
  return awake ? Duration() : kAwakeAfterUse / 2;
}

Stats::Scrub OnlineScrub::stats() const {
  const MutexLock lock(mutex_);
  const uint64_t verified_bytes = state_.progress.totals.verified_bytes;
  return {.under_way = state_.stage != Stage::kIdle,
          .verified_bytes = verified_bytes,
          .expected_bytes = std::max(verified_bytes, state_.progress.expected_bytes),
          .last_finished = state_.last ? std::optional(state_.rested_since) : std::nullopt,
          .last = state_.last.value_or(ScrubTotals())};
}

ScrubState OnlineScrub::state() const {
  const MutexLock lock(mutex_);
  return state_;
}

Status OnlineScrub::Advance(ScrubState& state) const {
  if (state.stage == Stage::kIdle) return Begin(state);
  if (state.stage == Stage::kComplete) return {};
  const auto step = state.stage == Stage::kObjects     ? ScrubObjects
                    : state.stage == Stage::kDatabase  ? ScrubDatabase
                    : state.stage == Stage::kSafepoint ? ScrubSafepoint
                                                       : ScrubSnapshots;
  ASSIGN_OR_RETURN(ScrubFindings findings, step(parts_, state.cursor, state.limit));
  const std::optional<uint64_t> next = findings.next;
  AddFindings(std::move(findings), state.progress);
  state.cursor = next.value_or(0);
  if (next) return {};

  state.stage = static_cast<Stage>(static_cast<int>(state.stage) + 1);
  state.progress.complete = state.stage == Stage::kComplete;
  state.limit = 0;
  for (const Database::File& file : MetadataTables(parts_.database)) {
    state.limit = std::max(state.limit, file.number + 1);
  }
  // The safepoint's numbers may be those of an earlier database.
  if (state.stage == Stage::kSafepoint) state.limit = UINT64_MAX;
  return {};
}

Status OnlineScrub::Begin(ScrubState& state) const {
  // This puts the objects of the log in a table. If it fails they stay where they are, and the
  // scrub is needed all the more.
  if (adopter_ != nullptr) std::ignore = adopter_->FlushAndAdopt();
  const auto tables = parts_.catalog.Tables();
  state.stage = Stage::kObjects;
  uint64_t& expected_bytes = state.progress.expected_bytes;
  for (const std::vector<TableRef>& tier : {tables->slow(), tables->Fast()}) {
    for (const TableRef& table : tier) {
      state.limit = std::max(state.limit, table->shape().limit);
      expected_bytes += table->use.live_bytes + table->use.held_bytes;
    }
  }
  for (const Database::File& file : MetadataTables(parts_.database)) {
    expected_bytes += file.description.size_bytes;
  }
  for (const Database::File& file : parts_.database.Files(Family::kRows)) {
    expected_bytes += kSafepointDirectories.size() * file.description.size_bytes;
  }
  return {};
}

void OnlineScrub::Save(const ScrubState& state) {
  if (parts_.repairer != nullptr) {
    Database::Batch batch(parts_.database);
    batch.Put(Family::kCatalog, kScrubKey, EncodeScrubState(state));
    // A damaged database may refuse writes, and the scrub must get far enough to mend it.
    std::ignore = parts_.database.Write(batch);
  }
  const MutexLock lock(mutex_);
  state_ = state;
}

}  // namespace hotrapfs::tiering
