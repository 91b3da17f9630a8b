#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/mutex.h"

namespace hotrapfs::fuse {

// Lets one thread wait for the requests of some kind, called "tracked", that other threads have
// taken from the device. That includes a request whose read(2) has yet to return. Thread-safe.
class RequestTracker {
 public:
  // Waits are rare and short, so they poll, and serving threads never have to notify anyone.
  static constexpr std::chrono::microseconds kPollInterval{50};

  // What one serving thread is doing. Only that thread changes it, so it costs no lock.
  class alignas(64) Slot {
   public:
    // Call these immediately before and after each read of the device, or wait on a ring.
    void BeginRead() {
      state_ = (state_.load(std::memory_order_relaxed) | kPhaseMask) + 1 + kReading;
    }
    void EndRead(bool tracked) { SetPhase(tracked ? kTracked : kOther); }

   private:
    friend class RequestTracker;

    // The low bits of state_. The others count the reads.
    enum Phase : uint64_t { kOther, kReading, kTracked, kPhaseMask };

    uint64_t reads() const { return state_ / (kPhaseMask + 1); }
    void SetPhase(Phase phase) {
      state_.store((state_.load(std::memory_order_relaxed) & ~kPhaseMask) | phase,
                   std::memory_order_release);
    }

    pid_t thread_ = 0;
    std::atomic<uint64_t> state_ = kOther;
  };

  // Makes a slot for the calling thread, which must later pass it to Remove.
  std::shared_ptr<Slot> Add();
  void Remove(const std::shared_ptr<Slot>& slot);
  // Call once the request that the slot's thread read has been answered.
  void Finish(Slot& slot);
  // For a tracked request that may change threads. Call Hold before the EndRead that takes it, and
  // Release after the BeginRead that delivers its reply.
  void Hold() { ++held_; }
  void Release() {
    ++finished_;
    --held_;
  }
  bool holds_any() const { return held_ > 0; }

  // Sends a signal to each thread that is in a read.
  void SignalReaders(int signal);
  // Waits until every tracked request that was taken before this call has been answered.
  void AwaitTaken();
  // How many tracked requests have been answered.
  uint64_t finished() const { return finished_; }
  // How many reads of the device have begun.
  uint64_t reads();

 private:
  std::atomic<uint64_t> finished_ = 0;
  std::atomic<unsigned> held_ = 0;
  Mutex mutex_;
  std::vector<std::shared_ptr<Slot>> slots_ GUARDED_BY(mutex_);
  uint64_t reads_of_removed_ GUARDED_BY(mutex_) = 0;
};

}  // namespace hotrapfs::fuse
