#include "ralt/hot_set_tuner.h"

#include <algorithm>

#include "base/units.h"
#include "ralt/format.h"

namespace hotrapfs::ralt {
namespace {

// Algorithm 1's D, as a share of the hot capacity. An eviction frees this much.
constexpr double kUnstableShare = 0.1;
// Records of keys that are not hot are kept for one window and a little more, and may pile up for
// one more window, so that the table is rewritten at most once in each.
constexpr double kKeptWindows = 1.25;
// The most that records may take of the fast size. Merging can need as much again, and a quarter.
constexpr double kMaxPhysicalShare = 0.055;
// An eviction at that ceiling frees this share of the records.
constexpr double kFreedAtCeiling = 0.2;
// Stands in for the mean size of a record's data until there is one.
constexpr uint64_t kAssumedSizeBytes = 16 * kKiB;

constexpr int kStableStanding = 3;

// Stable keys, then hot keys whose counter has run out, then keys in the window, then the rest;
// by score within each class. Equal scores are common, so the key breaks ties.
double Rank(uint64_t key, const AccessRecord& record, Moment now) {
  const int standing = record.StableAt(now.read) ? kStableStanding
                       : record.hot              ? 2
                                                 : InWindow(record, now);
  const double tie_break = static_cast<double>(key * 0x9e3779b97f4a7c15 >> 32) * 0x1p-46;
  const double score = record.ScoreAt(now.read) + tie_break;
  return standing + score / (1 + score);
}

}  // namespace

bool Eviction::Apply(uint64_t key, AccessRecord& record) const {
  const double rank = Rank(key, record, now);
  if (rank < hot_rank) record.hot = false;
  return rank >= record_rank;
}

float Eviction::DisplacedScore() const {
  const double fraction = hot_rank - kStableStanding;
  return fraction > 0 && fraction < 1 ? static_cast<float>(fraction / (1 - fraction)) : 0;
}

void HotSetTuner::Add(uint64_t key, const AccessRecord& record) {
  const double rank = Rank(key, record, now_);
  all_.Add(rank, 1);
  data_bytes_ += record.size_bytes;
  if (!record.hot) return;
  hot_.Add(rank, record.size_bytes);
  ++hot_records_;
  if (record.StableAt(now_.read)) stable_bytes_ += record.size_bytes;
}

uint64_t HotSetTuner::HotHeadroom() const { return kUnstableShare * sizes_.hot_capacity_bytes; }

uint64_t HotSetTuner::MaxRecords() const {
  return kMaxPhysicalShare * sizes_.fast_size_bytes / kRecordBytes;
}

uint64_t HotSetTuner::RecordsPerWindow() const {
  const uint64_t cold_records = records() - hot_records_;
  const uint64_t mean_bytes =
      cold_records == 0 ? kAssumedSizeBytes : (data_bytes_ - hot_.total()) / cold_records;
  return sizes_.fast_size_bytes / kTicksPerFastSize * kWindowTicks / mean_bytes + 1;
}

uint64_t HotSetTuner::RecordHeadroom() const {
  return std::min<uint64_t>(RecordsPerWindow(), kFreedAtCeiling * MaxRecords());
}

Limits HotSetTuner::limits() const {
  const uint64_t wanted = hot_records_ + kKeptWindows * RecordsPerWindow() + RecordHeadroom();
  const uint64_t unstable_bytes = HotHeadroom() * (arriving_ ? 2 : 1);
  return {.hot_bytes = std::min(stable_bytes_ + unstable_bytes, sizes_.hot_capacity_bytes),
          .records = std::min(wanted, MaxRecords()),
          .for_arrival = arriving_};
}

std::optional<Eviction> HotSetTuner::PlanEviction() const {
  const Limits limit = limits();
  // Half of the headroom must be left, or the next look would come too soon.
  const bool too_hot = hot_.total() + HotHeadroom() / 2 > limit.hot_bytes;
  const bool too_many = records() + RecordHeadroom() / 2 > limit.records;
  if (!too_hot && !too_many) return std::nullopt;
  const uint64_t hot_target = too_hot ? limit.hot_bytes - HotHeadroom() : hot_.total();
  return Eviction{.now = now_,
                  .hot_rank = hot_.ThresholdToKeep(hot_target),
                  .record_rank = all_.ThresholdToKeep(limit.records - RecordHeadroom()),
                  .displaced_bytes = Excess(stable_bytes_, hot_target)};
}

}  // namespace hotrapfs::ralt
