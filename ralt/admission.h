#pragma once

#include <cstdint>

#include "ralt/access_summary.h"
#include "ralt/ralt.h"
#include "ralt/reuse_model.h"

namespace hotrapfs::ralt {

struct TierSizes {
  uint64_t fast_size_bytes = 0;
  uint64_t hot_capacity_bytes = 0;
  uint64_t slow_data_bytes = 0;
};

// Keeps the clock, and judges what each key deserves by the reads that it is expected to save, net
// of the price of its space. Does no I/O.
class Admission {
 public:
  // What is saved for the next mount.
  struct State {
    double ticks = 0;
    double cutoff = 0;  // the rank of the best key that there was no room for; zero if all fit
    ReuseModel::Evidence evidence;
  };

  Admission(const State& state, const TierSizes& sizes);

  // Adds a read to `summary`, and returns what the key, which was `before`, is now.
  Heat Read(AccessSummary& summary, uint32_t size_bytes, Access access, Heat before);
  // What a key that was admitted at its last read still deserves, if there is room for its rank.
  Heat Review(const AccessSummary& summary, bool was_hot) const;
  // Keys with a higher rank have the better claim to the fast tier.
  double Rank(uint64_t key, const AccessSummary& summary) const;

  void SetSizes(const TierSizes& sizes) { sizes_ = sizes; }
  // See Ralt::SetSpareBytes.
  void SetSpareBytes(uint64_t bytes) { spare_bytes_ = bytes; }
  // See Ralt::NoteRetained.
  void NoteRetained(uint64_t bytes) { AddExcess(static_cast<double>(bytes)); }
  // Not every read of a sweep is known as one, so spare room is not given away meanwhile.
  void SetSweeping(bool sweeping) { sweeping_ = sweeping; }
  void SetCensus(const ReuseModel::Census& census) { model_.SetCensus(census); }
  void SetCutoff(double rank);

  Tick now() const { return static_cast<Tick>(static_cast<uint64_t>(ticks_)); }
  State state() const { return {ticks_, cutoff_, model_.evidence()}; }

 private:
  Heat Judge(const AccessSummary& summary, Access access);
  void Advance(uint32_t bytes);
  void AddExcess(double bytes);
  // The gain above which a key is promoted, and the retention gain above which it is hot.
  double TrialGain() const;
  double HotGain() const;
  double Chance() const;
  // Whether keys that beat chance have had to leave for better ones.
  bool Contended() const;
  void Estimate();

  TierSizes sizes_;
  double ticks_;
  double cutoff_;
  ReuseModel model_;
  uint64_t spare_bytes_ = 0;
  double excess_ = 0;  // of writes over their allowance, from -1 to 1
  bool sweeping_ = false;
};

}  // namespace hotrapfs::ralt
