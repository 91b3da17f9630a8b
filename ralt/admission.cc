#include "ralt/admission.h"

#include <algorithm>
#include <cmath>

#include "base/units.h"

namespace hotrapfs::ralt {
namespace {

// Writing a key to the fast disk must be expected to save this many slow reads. Uniform reads then
// write next to nothing.
constexpr double kTrialGain = 0.05;
// Writing it again and again, as retention does, must save this many. With no such bar the traces
// write up to half as much again, for 1% fewer misses.
constexpr double kHotGain = 0.45;
// A plain cache writes each miss once. When promotion and the retention that it causes write more
// than this for each byte missed, both bars rise. They are highest once the excess is this share of
// the fast size. Savings are carried over up to the same share.
constexpr double kWritesPerMiss = 1.08;
constexpr double kHighestTrialGain = 0.2;
constexpr double kHighestHotGain = 0.7;
constexpr double kMostExcessShare = 0.25;
// Retention pays this share of the price of space. At the full price, a hot set that is larger than
// the fast tier and read evenly would gain nothing, and any writer could push it out.
constexpr double kRetentionPriceShare = 0.5;

// Cold data on the fast tier is read by chance too, so a key must beat chance by this factor.
constexpr double kChanceMargin = 1.2;
// A small store is taken to be this many times the fast size, or chance would be so high that no
// key could beat it, and the first bulk copy would push out the files in use.
constexpr double kLeastSlowFastSizes = 5;

// The model needs time to see whether keys come back. For this long, a proven key outranks all
// others, and a hot key stays hot unless its space is contended.
constexpr Tick kGraceTicks = kTicksPerFastSize;
constexpr double kProvenRank = 10;  // no density is above 4
// A proven key joins the class of those that have just been read this often.
constexpr float kProvenScore = 3;

bool InGrace(const AccessSummary& summary, Tick now) {
  return Elapsed(summary.last, now) < kGraceTicks;
}

}  // namespace

Admission::Admission(const State& state, const TierSizes& sizes)
    : sizes_(sizes), ticks_(state.ticks), cutoff_(state.cutoff), model_(state.evidence) {
  Estimate();
}

Heat Admission::Read(AccessSummary& summary, uint32_t size_bytes, Access access, Heat before) {
  const AccessSummary old = summary;
  summary.AddRead(size_bytes, now());
  const bool vouched = access == Access::kProven || access == Access::kSwept;
  if (vouched) summary.score = std::max(summary.score, kProvenScore);
  summary.proven = access == Access::kProven;
  model_.NoteRead(old, summary);

  Heat heat = vouched ? Heat::kHot : std::max(before, Judge(summary, access));
  if (access == Access::kSlow && before == Heat::kCold) {
    // The model learns only as the clock moves, which a few files that are read on and on hardly
    // do.
    if (old.burst && summary.burst) {
      heat = std::max(heat, Contended() ? Heat::kOnTrial : Heat::kHot);
    }
    if (spare_bytes_ >= size_bytes && !sweeping_) heat = std::max(heat, Heat::kOnTrial);
    if (heat != Heat::kCold) spare_bytes_ = Excess(spare_bytes_, size_bytes);
  }
  summary.admitted = heat != Heat::kCold;
  if (access == Access::kSlow)
    AddExcess(size_bytes * ((summary.admitted ? 1 : 0) - kWritesPerMiss));
  if (before == Heat::kCold && access != Access::kProven) Advance(size_bytes);
  return heat;
}

Heat Admission::Judge(const AccessSummary& summary, Access access) {
  const ReuseModel::Prospect prospect = model_.ProspectOf(summary, now());
  const bool read_again = summary.key_class() != kReadOnceClass;
  // A mistake costs little if the key needs no promotion and takes nobody's place.
  if (read_again && access == Access::kFast && !Contended()) return Heat::kHot;
  if (prospect.promotion_gain <= TrialGain()) return Heat::kCold;
  return read_again && prospect.retention_gain > HotGain() ? Heat::kHot : Heat::kOnTrial;
}

Heat Admission::Review(const AccessSummary& summary, bool was_hot) const {
  const bool read_again = summary.key_class() != kReadOnceClass;
  if (InGrace(summary, now()) && (summary.proven || (was_hot && read_again && !Contended()))) {
    return Heat::kHot;
  }
  const ReuseModel::Prospect prospect = model_.ProspectOf(summary, now());
  if (read_again && prospect.retention_gain > HotGain()) return Heat::kHot;
  return prospect.density > kChanceMargin * Chance() ? Heat::kOnTrial : Heat::kCold;
}

double Admission::Rank(uint64_t key, const AccessSummary& summary) const {
  const double density = summary.proven && InGrace(summary, now())
                             ? kProvenRank
                             : model_.ProspectOf(summary, now()).density;
  // Within a band of ages the younger key wins. Equal ages are common, so the key breaks ties.
  const double tie_break = static_cast<double>(key * 0x9e3779b97f4a7c15 >> 32) * 0x1p-32;
  return density * (1 - 1e-6 * (Elapsed(summary.last, now()) + tie_break));
}

void Admission::SetCutoff(double rank) {
  cutoff_ = std::clamp(rank, 0.0, kProvenRank);
  Estimate();
}

void Admission::Advance(uint32_t bytes) {
  Tick tick = now();
  ticks_ +=
      static_cast<double>(bytes) * kTicksPerFastSize / static_cast<double>(sizes_.fast_size_bytes);
  if (tick == now()) return;
  for (; tick != now(); ++tick) model_.EndTick(tick);
  Estimate();
}

void Admission::AddExcess(double bytes) {
  const double most_bytes = kMostExcessShare * static_cast<double>(sizes_.fast_size_bytes);
  excess_ = std::clamp(excess_ + bytes / most_bytes, -1.0, 1.0);
}

double Admission::TrialGain() const {
  return std::lerp(kTrialGain, kHighestTrialGain, std::max(excess_, 0.0));
}

double Admission::HotGain() const {
  return std::lerp(kHotGain, kHighestHotGain, std::max(excess_, 0.0));
}

// Each tick reads one tick's worth of the data that only the slow tier has.
double Admission::Chance() const {
  const double fast_sizes =
      static_cast<double>(Excess(sizes_.slow_data_bytes, sizes_.hot_capacity_bytes)) /
      static_cast<double>(sizes_.fast_size_bytes);
  return 1 / (kTicksPerFastSize * std::max(fast_sizes, kLeastSlowFastSizes));
}

bool Admission::Contended() const { return cutoff_ > kChanceMargin * Chance(); }

void Admission::Estimate() {
  const double price = std::max(cutoff_, kChanceMargin * Chance());
  model_.Estimate(Chance(), price, kRetentionPriceShare * price);
}

}  // namespace hotrapfs::ralt
