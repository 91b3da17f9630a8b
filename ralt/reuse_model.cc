#include "ralt/reuse_model.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace hotrapfs::ralt {
namespace {

constexpr std::array<Tick, ReuseModel::kBandCount + 1> kBandStarts = {
    0, 1, 2, 3, 4, 6, 9, 13, 19, 28, 42, 63, 94, 141, 211, 300, kHorizonTicks};

constexpr auto kBandOfAge = [] {
  std::array<uint8_t, kHorizonTicks> bands{};
  for (int band = 0; band < ReuseModel::kBandCount; ++band) {
    std::fill(bands.begin() + kBandStarts[band], bands.begin() + kBandStarts[band + 1], band);
  }
  return bands;
}();

// The traces do as well with a quarter of this, or four times as much.
constexpr double kEvidenceHalfLifeTicks = 3 * kTicksPerFastSize;

// Where there is no evidence, a key that has been read again is expected to beat chance by so much
// for each level of its score, and by so many times as much as keys that were read once do.
constexpr double kPriorPerLevel = 0.15;
constexpr double kPriorPerExcess = 3;
// Chance seldom makes a burst, so trusting one costs uniform reads next to nothing.
constexpr double kPriorOfBurst = 3;
// Keys that were read once are taken to double chance until this many chance reads say otherwise.
// So a new store trusts a second read, and one that is read uniformly soon does not.
constexpr double kInitialTrustReads = 4;

constexpr double kMaxRate = 0.99;

}  // namespace

void ReuseModel::NoteRead(const AccessSummary& before, const AccessSummary& after) {
  if (before.RememberedAt(after.last)) {
    ++reads_this_tick_[before.key_class()][kBandOfAge[Elapsed(before.last, after.last)]];
    uint32_t& count = census_.At(before.key_class(), before.last);
    if (count > 0) --count;
  }
  census_.Add(after);
}

void ReuseModel::EndTick(Tick tick) {
  const auto kept = static_cast<float>(std::exp2(-1 / kEvidenceHalfLifeTicks));
  for (int key_class = 0; key_class < kClassCount; ++key_class) {
    auto& reads = evidence_.reads[key_class];
    auto& key_ticks = evidence_.key_ticks[key_class];
    for (int band = 0; band < kBandCount; ++band) {
      const float read_now = std::exchange(reads_this_tick_[key_class][band], 0);
      reads[band] = reads[band] * kept + read_now;
      key_ticks[band] = key_ticks[band] * kept + read_now;
    }
    for (Tick age = 0; age < kHorizonTicks; ++age) {
      key_ticks[kBandOfAge[age]] += static_cast<float>(census_.At(key_class, Elapsed(age, tick)));
    }
    census_.At(key_class, static_cast<Tick>(tick + 1)) = 0;
  }
}

double ReuseModel::PriorRate(int key_class, double chance) const {
  if (key_class == kReadOnceClass) return chance;
  const auto sum = [](const auto& bands) { return std::reduce(bands.begin(), bands.end(), 0.0); };
  const double read_once_rate =
      (sum(evidence_.reads[kReadOnceClass]) + 2 * kInitialTrustReads) /
      (sum(evidence_.key_ticks[kReadOnceClass]) + kInitialTrustReads / chance);
  return chance * (1 + kPriorPerLevel * ScoreLevel(key_class) +
                   (IsBurst(key_class) ? kPriorOfBurst : 0)) +
         kPriorPerExcess * std::max(0.0, read_once_rate - chance);
}

void ReuseModel::Estimate(double chance, double promotion_price, double retention_price) {
  for (int key_class = 0; key_class < kClassCount; ++key_class) {
    // For a key that enters each band: the chance that it leaves unread, and how long it stays.
    std::array<double, kBandCount> unread{};
    std::array<double, kBandCount> ticks{};
    const double prior = PriorRate(key_class, chance);
    for (int band = 0; band < kBandCount; ++band) {
      // A key enters the first band in the middle of a tick on average.
      const double tick_share = band == 0 ? 0.5 : 1;
      // The prior weighs as much as one read.
      const double rate =
          std::min(kMaxRate, (evidence_.reads[key_class][band] + 1) /
                                 (evidence_.key_ticks[key_class][band] + 1 / (prior * tick_share)));
      unread[band] = std::pow(1 - rate, kBandStarts[band + 1] - kBandStarts[band]);
      ticks[band] = (1 - unread[band]) / rate * (1 - rate / 2) * tick_share;
    }
    for (int first = 0; first < kBandCount; ++first) {
      Prospect& best = prospects_[key_class][first] = {};
      double still_unread = 1;
      double ticks_held = 0;
      for (int last = first; last < kBandCount; ++last) {
        ticks_held += still_unread * ticks[last];
        still_unread *= unread[last];
        const double read = 1 - still_unread;
        best = {std::max(best.density, read / ticks_held),
                std::max(best.promotion_gain, read - promotion_price * ticks_held),
                std::max(best.retention_gain, read - retention_price * ticks_held)};
      }
    }
  }
}

ReuseModel::Prospect ReuseModel::ProspectOf(const AccessSummary& summary, Tick now) const {
  if (!summary.RememberedAt(now)) return {};
  return prospects_[summary.key_class()][kBandOfAge[Elapsed(summary.last, now)]];
}

}  // namespace hotrapfs::ralt
