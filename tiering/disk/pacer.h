#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "base/clock.h"
#include "base/counter.h"
#include "base/units.h"

namespace hotrapfs::tiering {

// Makes migration give way while readers wait on the slow disk: it then moves in pieces that delay
// a read by about one seek, at a limited rate. Otherwise it runs at full speed. Thread-safe.
class Pacer {
 public:
  // While it lives, this thread does not give way. For work that takes load off the readers.
  class FullSpeed {
   public:
    FullSpeed() { at_full_speed_ = true; }
    ~FullSpeed() { at_full_speed_ = false; }
    FullSpeed(const FullSpeed&) = delete;
    FullSpeed& operator=(const FullSpeed&) = delete;
  };

  Pacer(bool enabled, const Clock& clock) : enabled_(enabled), clock_(clock) {}

  void NoteForegroundRead() {
    yield_until_.store(clock_.Now() + kPatience, std::memory_order_relaxed);
  }
  bool yielding() const {
    return enabled_ && !at_full_speed_ &&
           clock_.Now() < yield_until_.load(std::memory_order_relaxed);
  }
  uint64_t piece_bytes() const { return yielding() ? 256 * kKiB : 4 * kMiB; }

  // Leaves the disk to the readers for as long as a piece of this size has earned them.
  void Pause(uint64_t bytes) {
    pauses_.Add();
    clock_.Pause(std::chrono::microseconds(bytes / kBytesPerMicrosecond));
  }
  uint64_t pauses() const { return pauses_.value(); }

 private:
  // How long after a read another one is expected.
  static constexpr std::chrono::milliseconds kPatience{500};
  // With the time that the writing itself takes, this comes to about 24 MiB/s on a hard disk.
  static constexpr uint64_t kBytesPerMicrosecond = 32;

  static inline thread_local bool at_full_speed_ = false;

  const bool enabled_;
  const Clock& clock_;
  std::atomic<Instant> yield_until_ = Instant();
  Counter pauses_;
};

}  // namespace hotrapfs::tiering
