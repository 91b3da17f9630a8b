#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

#include "base/counter.h"
#include "base/units.h"

namespace hotrapfs::tiering {

// Makes migration give way while readers wait on the slow disk: it then moves in pieces that delay
// a read by about one seek, at a limited rate. Otherwise it runs at full speed. Thread-safe.
class Pacer {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Pacer(bool enabled) : enabled_(enabled) {}

  void NoteForegroundRead() {
    yield_until_.store(Clock::now() + kPatience, std::memory_order_relaxed);
  }
  bool yielding() const {
    return enabled_ && Clock::now() < yield_until_.load(std::memory_order_relaxed);
  }
  uint64_t piece_bytes() const { return yielding() ? 256 * kKiB : 4 * kMiB; }

  // Leaves the disk to the readers for as long as a piece of this size has earned them.
  void Pause(uint64_t bytes) {
    pauses_.Add();
    std::this_thread::sleep_for(std::chrono::microseconds(bytes / kBytesPerMicrosecond));
  }
  uint64_t pauses() const { return pauses_.value(); }

 private:
  static constexpr std::chrono::milliseconds kPatience{500};
  static constexpr uint64_t kBytesPerMicrosecond = 32;

  const bool enabled_;
  std::atomic<Clock::time_point> yield_until_ = Clock::time_point();
  Counter pauses_;
};

}  // namespace hotrapfs::tiering
