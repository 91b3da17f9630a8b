#include "tools/bench/load/skew.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/text.h"
#include "tools/bench/load/fatal.h"

namespace hotrapfs::bench {

Picker::Picker(uint64_t items, const Skew& skew) {
  if (items < 2 || items > UINT32_MAX) Fatal("a skew needs from 2 to 2^32 - 1 items");
  if (!(skew.hot_percent > 0 && skew.hot_percent < 100 && skew.first_percent >= 0)) {
    Fatal("the hot share must lie between 0 and 100 percent");
  }
  by_rank_.resize(items);
  std::iota(by_rank_.begin(), by_rank_.end(), 0);
  if (!skew.clustered) std::shuffle(by_rank_.begin(), by_rank_.end(), std::mt19937_64(42));
  const auto first = static_cast<uint64_t>(items * skew.first_percent / 100) % items;
  std::rotate(by_rank_.begin(), by_rank_.begin() + first, by_rank_.end());

  if (skew.name == "hotspot") {
    hot_items_ = std::max<uint64_t>(1, items * skew.hot_percent / 100);
  } else if (skew.name == "zipf") {
    double sum = 0;
    cumulative_.reserve(items);
    for (uint64_t rank = 1; rank <= items; ++rank)
      cumulative_.push_back(sum += std::pow(rank, -0.99));
  } else if (skew.name != "uniform") {
    Fatal(fmt::format("the skew {} is not hotspot, zipf or uniform", Quoted(skew.name)));
  }
}

uint64_t Picker::Pick(std::mt19937_64& random) const {
  if (!cumulative_.empty()) {
    const double point = std::uniform_real_distribution<>(0, cumulative_.back())(random);
    return by_rank_[std::lower_bound(cumulative_.begin(), cumulative_.end(), point) -
                    cumulative_.begin()];
  }
  if (hot_items_ != 0 && random() % 20 != 0) return by_rank_[random() % hot_items_];
  return by_rank_[hot_items_ + random() % (by_rank_.size() - hot_items_)];
}

}  // namespace hotrapfs::bench
