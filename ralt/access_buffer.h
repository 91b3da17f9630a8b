#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "base/id_set.h"
#include "base/mutex.h"
#include "ralt/ralt.h"

namespace hotrapfs::ralt {

// See Ralt::LogAccess, LogHeir and LogBequest.
enum class Event : uint8_t { kRead, kHeir, kRewrite, kBequest };

struct LoggedAccess {
  uint64_t key = 0;
  uint32_t size_bytes = 0;
  Access access = Access::kFast;
  Event event = Event::kRead;
  uint64_t predecessor = 0;
};

// The unsorted buffer: a ring that any thread adds to without a lock, and one at a time empties.
class AccessBuffer {
 public:
  static constexpr uint64_t kCapacity = 1 << 16;

  // Keys to forget once the first `after` accesses of a batch have been applied.
  struct ForgetRequest {
    uint64_t after = 0;
    IdSet keys;
  };
  struct Batch {
    std::vector<LoggedAccess> accesses;
    std::vector<ForgetRequest> forget_requests;
  };

  // Returns how many accesses wait, this one included, or zero if there was no room for it.
  uint64_t Add(const LoggedAccess& access);
  void Forget(const IdSet& keys);
  // Replaces the contents of `batch`, reusing its memory.
  void Take(Batch& batch);

 private:
  struct Slot {
    std::atomic<uint64_t> filled = 0;  // one more than the position that `access` belongs to
    LoggedAccess access;
  };

  std::vector<Slot> slots_ = std::vector<Slot>(kCapacity);
  alignas(64) std::atomic<uint64_t> head_ = 0;
  alignas(64) std::atomic<uint64_t> tail_ = 0;
  Mutex forget_requests_mutex_;
  std::vector<ForgetRequest> forget_requests_
      GUARDED_BY(forget_requests_mutex_);  // `after` is a position in the ring
};

}  // namespace hotrapfs::ralt
