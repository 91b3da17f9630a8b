#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <utility>

#include "base/counter.h"
#include "tiering/stats.h"

namespace hotrapfs::tiering {

// What has been asked of one disk. Thread-safe.
class Traffic {
 public:
  enum class Cause : uint8_t { kRead, kDemotion, kSafepoint, kReclaim, kScrub, kFetch, kCount };

  // While it lives, says why this thread uses a disk. Otherwise that is for a reader.
  class For {
   public:
    explicit For(Cause cause) : outer_(std::exchange(cause_, cause)) {}
    ~For() { cause_ = outer_; }
    For(const For&) = delete;
    For& operator=(const For&) = delete;

   private:
    const Cause outer_;
  };

  explicit Traffic(const Clock& clock) : clock_(clock) {}

  void NoteRead(uint64_t bytes) {
    reads_.Add();
    read_bytes_.Add(bytes);
    NoteUse();
  }
  void NoteWrite(uint64_t bytes) {
    written_bytes_.Add(bytes);
    NoteUse();
  }
  void NoteUse() {
    const WallTime now = clock_.WallNow();
    if (now - last_used_.exchange(now, std::memory_order_relaxed) >= kAsleepAfter) {
      wake_ups_[static_cast<size_t>(cause_)].Add();
    }
  }

  DiskTraffic totals() const {
    return {reads_.value(), read_bytes_.value(), written_bytes_.value()};
  }
  WallTime last_used() const { return last_used_.load(std::memory_order_relaxed); }
  Stats::WakeUps wake_ups() const {
    const auto of = [&](Cause cause) { return wake_ups_[static_cast<size_t>(cause)].value(); };
    return {of(Cause::kRead),    of(Cause::kDemotion), of(Cause::kSafepoint),
            of(Cause::kReclaim), of(Cause::kScrub),    of(Cause::kFetch)};
  }

 private:
  // A common time for a hard disk to spin down.
  static constexpr std::chrono::minutes kAsleepAfter{10};
  static inline thread_local Cause cause_ = Cause::kRead;

  const Clock& clock_;
  Counter reads_;
  Counter read_bytes_;
  Counter written_bytes_;
  std::array<Counter, static_cast<size_t>(Cause::kCount)> wake_ups_;
  std::atomic<WallTime> last_used_ = clock_.WallNow();
};

}  // namespace hotrapfs::tiering
