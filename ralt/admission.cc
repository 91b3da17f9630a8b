#include "ralt/admission.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace hotrapfs::ralt {
namespace {

// Repeats are judged over about this many slow reads, or half a window if that is fewer.
constexpr double kJudgedReads = 4000;
// They beat chance once they exceed it by this factor and this many standard deviations.
constexpr double kChanceFactor = 1.15;
constexpr double kChanceDeviations = 2.5;
// When three reads are needed, each gap must be so short that at most this share of uniform reads
// fall within it. About the square of it is then promoted in vain.
constexpr double kCloseRepeatChance = 0.08;

// A hot set is arriving if repeats beyond chance are this share of the slow reads, and so many
// that a handful of files cannot explain them.
constexpr double kArrivalShare = 0.12;
constexpr double kArrivalRepeats = 64;
// Each of its bytes then ages the old hot set as this many reads would, so that it gives way.
constexpr double kArrivalAging = 6;

// When more is hot than fits, replacing hot keys with equally hot ones only wears the disk. So once
// the displaced bytes exceed the hot capacity plus this share of the bytes read, a new key must
// score kDisplacementMargin times as high as the best displaced one.
constexpr double kDisplacementAllowance = 0.02;
constexpr float kDisplacementMargin = 4;

// A proven key ranks with one that has just been read this often.
constexpr float kProvenScore = 4;

double InTicks(double bytes, const TierSizes& sizes) {
  return bytes * kTicksPerFastSize / static_cast<double>(sizes.fast_size_bytes);
}

// The slow data that has no copy on the fast tier, as far as RALT can tell.
double SlowOnlyTicks(const TierSizes& sizes) {
  const auto slow_bytes = static_cast<double>(sizes.slow_data_bytes);
  return InTicks(std::max(slow_bytes - sizes.hot_capacity_bytes, slow_bytes / 2), sizes);
}

}  // namespace

Moment Admission::now() const {
  return {.read = static_cast<Tick>(static_cast<uint64_t>(state_.read_ticks)),
          .miss = static_cast<Tick>(static_cast<uint64_t>(state_.miss_ticks))};
}

bool Admission::Read(const LoggedAccess& read, AccessSummary& summary, const TierSizes& sizes) {
  const AccessSummary before = summary;
  summary.AddRead(read.size_bytes, now());
  if (read.access == Access::kProven) {
    summary.score = std::max(summary.score, kProvenScore);
    summary.counter = kCounterMax;
    return !summary.hot;
  }
  state_.read_ticks += InTicks(read.size_bytes, sizes);
  displaced_bytes_ = std::max(0.0, displaced_bytes_ - kDisplacementAllowance * read.size_bytes);
  if (new_trials_.Contains(read.key) || old_trials_.Contains(read.key)) {
    new_trials_.Remove(read.key);
    old_trials_.Remove(read.key);
    CountMiss(read.size_bytes, /*slow=*/true, /*repeat=*/true, sizes);
    return !summary.hot;
  }
  return !summary.hot && Miss(read, before, summary, sizes);
}

bool Admission::Miss(const LoggedAccess& read, const AccessSummary& before, AccessSummary& summary,
                     const TierSizes& sizes) {
  const bool slow = read.access == Access::kSlow;
  const bool repeat = InWindow(before, summary.last);
  const Tick gap = Elapsed(before.last.miss, summary.last.miss);
  summary.repeated = repeat && gap < kCloseRepeatChance * SlowOnlyTicks(sizes);
  CountMiss(read.size_bytes, slow, repeat, sizes);
  if (state_.miss_ticks > trials_turn_ticks_) {
    old_trials_ = std::exchange(new_trials_, {});
    trials_turn_ticks_ = state_.miss_ticks + kWindowTicks / 2.0;
  }

  if (Thrashing(sizes) &&
      summary.score < kDisplacementMargin * best_displaced_.ScoreAt(summary.last.read)) {
    return false;
  }
  if (repeat) {
    // A mistake costs little if the key needs no promotion, or if all slow data would fit.
    const bool cheap = !slow || sizes.slow_data_bytes <= sizes.hot_capacity_bytes;
    return cheap || RepeatsBeatChance() || (summary.repeated && before.repeated);
  }
  if (!slow || !HotSetIsArriving() || Thrashing(sizes)) return false;
  summary.counter = 0;  // unstable until it is read again
  new_trials_.Add(read.key);
  state_.read_ticks += kArrivalAging * InTicks(read.size_bytes, sizes);
  return true;
}

void Admission::CountMiss(uint32_t size_bytes, bool slow, bool repeat, const TierSizes& sizes) {
  const double ticks = InTicks(size_bytes, sizes);
  const double windows = std::min(ticks / kWindowTicks, 0.25);
  state_.miss_ticks += ticks;
  state_.missed_bytes = state_.missed_bytes * (1 - windows) + size_bytes;
  state_.slow_bytes = state_.slow_bytes * (1 - windows) + (slow ? size_bytes : 0);
  if (!slow || state_.missed_bytes == 0 || sizes.slow_data_bytes == 0) return;

  const double slow_ticks_in_window =
      std::min<double>(state_.miss_ticks, kWindowTicks) * state_.slow_bytes / state_.missed_bytes;
  const double chance = -std::expm1(-slow_ticks_in_window / SlowOnlyTicks(sizes));
  const double kept = 1 - std::max(1 / kJudgedReads, 2 * windows);
  state_.slow_reads = state_.slow_reads * kept + 1;
  state_.repeats = state_.repeats * kept + (repeat ? 1 : 0);
  state_.chance_repeats = state_.chance_repeats * kept + chance;
}

bool Admission::RepeatsBeatChance() const {
  return state_.repeats > kChanceFactor * state_.chance_repeats +
                              kChanceDeviations * std::sqrt(state_.chance_repeats);
}

bool Admission::HotSetIsArriving() const {
  return state_.repeats - state_.chance_repeats >
         std::max(kArrivalRepeats, kArrivalShare * state_.slow_reads);
}

void Admission::NoteDisplaced(uint64_t bytes, float score, const TierSizes& sizes) {
  if (bytes == 0) return;
  displaced_bytes_ = std::min(displaced_bytes_ + bytes, 1.25 * sizes.hot_capacity_bytes);
  best_displaced_ = {.score = score, .last = now()};
}

bool Admission::Thrashing(const TierSizes& sizes) const {
  return displaced_bytes_ > sizes.hot_capacity_bytes;
}

}  // namespace hotrapfs::ralt
