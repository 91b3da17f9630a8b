#pragma once

#include <algorithm>
#include <chrono>

namespace hotrapfs::objstore {

// The growing pauses between attempts at background work that keeps failing.
class Backoff {
 public:
  std::chrono::milliseconds Next() {
    pause_ = std::clamp(2 * pause_, kShortest, kLongest);
    return pause_;
  }
  void Reset() { pause_ = {}; }

 private:
  static constexpr std::chrono::milliseconds kShortest{100};
  static constexpr std::chrono::milliseconds kLongest{5000};

  std::chrono::milliseconds pause_{0};
};

}  // namespace hotrapfs::objstore
