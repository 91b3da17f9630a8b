#pragma once

#include <atomic>
#include <chrono>

#include "base/counter.h"
#include "tiering/stats.h"

namespace hotrapfs::tiering {

// What has been asked of one disk. Thread-safe.
class Traffic {
 public:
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
  void NoteUse() { last_used_.store(clock_.WallNow(), std::memory_order_relaxed); }

  DiskTraffic totals() const {
    return {reads_.value(), read_bytes_.value(), written_bytes_.value()};
  }
  WallTime last_used() const { return last_used_.load(std::memory_order_relaxed); }

 private:
  const Clock& clock_;
  Counter reads_;
  Counter read_bytes_;
  Counter written_bytes_;
  std::atomic<WallTime> last_used_ = clock_.WallNow();
};

}  // namespace hotrapfs::tiering
