#pragma once

#include <array>
#include <cstdint>

#include "ralt/access_summary.h"

namespace hotrapfs::ralt {

// Learns how likely a key is to be read again, from its class and its age: the ticks since its last
// read. It sees the reads of every key that has a summary, on the fast tier or not, so the ghosts
// teach it as much as the hits do. A load that favours recency gives young keys of any class a high
// rate, and one that favours frequency gives it to the high classes at any age. Does no I/O.
//
// Ranking by hits for each unit of space and time is from Beckmann, Chen and Cidon, "LHD: Improving
// Cache Hit Rate by Maximizing Hit Density", NSDI 2018.
class ReuseModel {
 public:
  // Ages are told apart in bands, each about half as wide again as the one before.
  static constexpr int kBandCount = 16;
  template <typename T>
  using Table = std::array<std::array<T, kBandCount>, kClassCount>;

  // What has been seen. It fades as the clock goes on.
  struct Evidence {
    Table<float> reads{};
    Table<float> key_ticks{};  // how many keys have spent a tick there
  };

  // How many keys of each class were last read in each tick.
  class Census {
   public:
    void Add(const AccessSummary& summary) { ++At(summary.key_class(), summary.last); }
    uint32_t& At(int key_class, Tick last) { return counts_[key_class][last % kTicks]; }

   private:
    static constexpr int kTicks = 512;
    static_assert(kTicks > kHorizonTicks);

    std::array<std::array<uint32_t, kTicks>, kClassCount> counts_{};
  };

  // What holding a key can earn, if it is let go at the best time.
  struct Prospect {
    double density = 0;  // reads for each tick
    // The chance that it saves a read, less either price of its space until then.
    double promotion_gain = 0;
    double retention_gain = 0;
  };

  explicit ReuseModel(const Evidence& evidence) : evidence_(evidence) {}

  // A read has turned `before` into `after`.
  void NoteRead(const AccessSummary& before, const AccessSummary& after);
  void EndTick(Tick tick);
  // Corrects the counts, which do not follow keys that are deleted or dropped.
  void SetCensus(const Census& census) { census_ = census; }

  // Brings the prospects up to date. All are in reads for each key and tick: `chance` for a key
  // picked at random, and the prices for what a key's space could earn otherwise.
  void Estimate(double chance, double promotion_price, double retention_price);
  Prospect ProspectOf(const AccessSummary& summary, Tick now) const;

  const Evidence& evidence() const { return evidence_; }

 private:
  double PriorRate(int key_class, double chance) const;

  Evidence evidence_;
  Table<float> reads_this_tick_{};
  Census census_;
  Table<Prospect> prospects_{};
};

}  // namespace hotrapfs::ralt
