#include "ralt/admission.h"

#include <algorithm>
#include <cmath>

namespace hotrapfs::ralt {
namespace {

// Repeats are judged over about this many slow reads, or half a window if that is fewer.
constexpr double kJudgedReads = 4000;
// They beat chance once they exceed it by this factor and this many standard deviations.
constexpr double kChanceFactor = 1.15;
constexpr double kChanceDeviations = 2.5;
// When three reads are needed, each gap must be so short that at most this share of uniform reads
// fall within it. The square of it is then the share that is promoted in vain.
constexpr double kCloseRepeatChance = 0.08;
// A proven key ranks with one that has just been read this often.
constexpr float kProvenScore = 4;

double InTicks(double bytes, const TierSizes& sizes) {
  return bytes * kTicksPerFastSize / static_cast<double>(sizes.fast_size_bytes);
}

}  // namespace

Moment Admission::now() const {
  return {.read = static_cast<Tick>(static_cast<uint64_t>(state_.read_ticks)),
          .miss = static_cast<Tick>(static_cast<uint64_t>(state_.miss_ticks))};
}

bool Admission::Read(AccessRecord& record, uint32_t size_bytes, Access access,
                     const TierSizes& sizes) {
  const Moment moment = now();
  const bool repeat = InWindow(record, moment);
  const Tick gap = Elapsed(record.last.miss, moment.miss);
  record.AddRead(size_bytes, moment);
  if (access == Access::kProven) {
    record.score = std::max(record.score, kProvenScore);
    record.counter = kCounterMax;
    return !record.hot;
  }
  state_.read_ticks += InTicks(size_bytes, sizes);
  if (record.hot) return false;

  CountMiss(size_bytes, access == Access::kSlow, repeat, sizes);
  const bool close = repeat && gap <= InTicks(kCloseRepeatChance * sizes.slow_data_bytes, sizes);
  const bool third = close && record.repeated;
  record.repeated = close;
  // A mistake costs little if the key needs no promotion, or if all slow data would fit.
  const bool cheap = access == Access::kFast || sizes.slow_data_bytes <= sizes.hot_capacity_bytes;
  return third || (repeat && (cheap || RepeatsBeatChance()));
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
  const double chance = -std::expm1(-slow_ticks_in_window / InTicks(sizes.slow_data_bytes, sizes));
  const double kept = 1 - std::max(1 / kJudgedReads, 2 * windows);
  state_.repeats = state_.repeats * kept + (repeat ? 1 : 0);
  state_.chance_repeats = state_.chance_repeats * kept + chance;
}

bool Admission::RepeatsBeatChance() const {
  return state_.repeats > kChanceFactor * state_.chance_repeats +
                              kChanceDeviations * std::sqrt(state_.chance_repeats);
}

}  // namespace hotrapfs::ralt
