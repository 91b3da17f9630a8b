#include "ralt/hot_set_tuner.h"

#include <algorithm>

#include "base/units.h"
#include "ralt/format.h"

namespace hotrapfs::ralt {
namespace {

// The share of the hot capacity that unstable keys may take, and that an eviction frees. It is the
// paper's value of D.
constexpr double kUnstableShare = 0.1;
// Summaries of keys that are not hot are kept for one window and a little more, and may pile up for
// one more window, so that the table is rewritten at most once in each.
constexpr double kKeptWindows = 1.25;
// The most that summaries may take of the fast size. Merging can need as much again, and a quarter.
constexpr double kMaxPhysicalShare = 0.055;
// An eviction at that ceiling frees this share of the summaries.
constexpr double kFreedAtCeiling = 0.2;
// Stands in for the mean size of a key's data until one has been read.
constexpr uint64_t kAssumedSizeBytes = 16 * kKiB;

constexpr int kStableClass = 3;

// Stable keys, then hot keys whose counter has run out, then keys in the window, then the rest;
// by score within each class. Equal scores are common, so the key breaks ties.
double Rank(uint64_t key, const AccessSummary& summary, Moment now) {
  const int rank_class = summary.StableAt(now.read) ? kStableClass
                         : summary.hot              ? 2
                                                    : InWindow(summary, now);
  const double tie_break = static_cast<double>(key * 0x9e3779b97f4a7c15 >> 32) * 0x1p-46;
  const double score = summary.ScoreAt(now.read) + tie_break;
  return rank_class + score / (1 + score);
}

}  // namespace

bool Eviction::Apply(uint64_t key, AccessSummary& summary) const {
  const double rank = Rank(key, summary, now);
  if (rank < hot_rank) summary.hot = false;
  return rank >= summary_rank;
}

float Eviction::DisplacedScore() const {
  const double fraction = hot_rank - kStableClass;
  return fraction > 0 && fraction < 1 ? static_cast<float>(fraction / (1 - fraction)) : 0;
}

void HotSetTuner::Add(uint64_t key, const AccessSummary& summary) {
  const double rank = Rank(key, summary, now_);
  all_.Add(rank, 1);
  data_bytes_ += summary.size_bytes;
  if (!summary.hot) return;
  hot_.Add(rank, summary.size_bytes);
  ++hot_summaries_;
  if (summary.StableAt(now_.read)) stable_bytes_ += summary.size_bytes;
}

uint64_t HotSetTuner::HotHeadroom() const { return kUnstableShare * sizes_.hot_capacity_bytes; }

uint64_t HotSetTuner::MaxSummaries() const {
  return kMaxPhysicalShare * sizes_.fast_size_bytes / kSummaryBytes;
}

uint64_t HotSetTuner::SummariesPerWindow() const {
  const uint64_t cold_summaries = summaries() - hot_summaries_;
  const uint64_t mean_bytes =
      cold_summaries == 0 ? kAssumedSizeBytes : (data_bytes_ - hot_.total()) / cold_summaries;
  return sizes_.fast_size_bytes / kTicksPerFastSize * kWindowTicks / mean_bytes + 1;
}

uint64_t HotSetTuner::SummaryHeadroom() const {
  return std::min<uint64_t>(SummariesPerWindow(), kFreedAtCeiling * MaxSummaries());
}

Limits HotSetTuner::limits() const {
  const uint64_t wanted = hot_summaries_ + kKeptWindows * SummariesPerWindow() + SummaryHeadroom();
  const uint64_t unstable_bytes = HotHeadroom() * (arriving_ ? 2 : 1);
  return {.hot_bytes = std::min(stable_bytes_ + unstable_bytes, sizes_.hot_capacity_bytes),
          .summaries = std::min(wanted, MaxSummaries()),
          .for_arrival = arriving_};
}

std::optional<Eviction> HotSetTuner::PlanEviction() const {
  const Limits limit = limits();
  // Half of the headroom must be left, or the next retuning would come too soon.
  const bool too_hot = hot_.total() + HotHeadroom() / 2 > limit.hot_bytes;
  const bool too_many = summaries() + SummaryHeadroom() / 2 > limit.summaries;
  if (!too_hot && !too_many) return std::nullopt;
  const uint64_t hot_target = too_hot ? limit.hot_bytes - HotHeadroom() : hot_.total();
  return Eviction{.now = now_,
                  .hot_rank = hot_.ThresholdToKeep(hot_target),
                  .summary_rank = all_.ThresholdToKeep(limit.summaries - SummaryHeadroom()),
                  .displaced_bytes = Excess(stable_bytes_, hot_target)};
}

}  // namespace hotrapfs::ralt
