#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "base/mutex.h"
#include "base/status.h"
#include "tiering/engine.h"

namespace hotrapfs::objstore {

// Which room on the slow disk a write takes: see rows/preallocated.h.
enum class Room { kFree, kPreallocated };

// Limits how much written data waits in memory, and holds a tiering::Reservation for all of it, so
// that a write which was accepted finds space when it is sealed. Thread-safe.
class WriteBudget {
 public:
  // A part of the budget, until it is destroyed.
  class Charge {
   public:
    Charge(Charge&& other) noexcept
        : budget_(other.budget_), bytes_(std::exchange(other.bytes_, 0)) {}
    ~Charge() {
      if (bytes_ > 0) budget_->Release(bytes_);
    }

    Charge Split(uint64_t bytes) {
      bytes_ -= bytes;
      return {budget_, bytes};
    }

   private:
    friend class WriteBudget;
    Charge(WriteBudget* budget, uint64_t bytes) : budget_(budget), bytes_(bytes) {}

    WriteBudget* budget_;
    uint64_t bytes_;
  };

  explicit WriteBudget(tiering::Engine& engine) : engine_(engine) {}

  // Waits while too much is charged, after calling `before_waiting`. Fails if the disks have no
  // room, or if it would wait for seals that are failing.
  Result<Charge> Admit(uint64_t bytes, Room source, absl::FunctionRef<void()> before_waiting);
  // How the last background seal went. After a failure, Admit returns that instead of waiting.
  void SetSealStatus(const Status& status);

  // Whether nearly a full batch has gathered, or a writer is waiting.
  bool needs_seal() const;
  uint64_t charged_bytes() const { return charged_bytes_; }
  // What one seal may reserve besides, for the old data that it rewrites.
  uint64_t merge_bytes() const { return engine_.bulk_bytes() / 2; }

 private:
  Result<tiering::Reservation> ReserveAhead(uint64_t bytes);
  void Release(uint64_t bytes);

  tiering::Engine& engine_;
  Mutex mutex_;
  CondVar changed_;
  std::atomic<uint64_t> charged_bytes_ = 0;  // these two are changed under mutex_
  std::atomic<int> waiters_ = 0;
  tiering::Reservation reserved_ GUARDED_BY(mutex_);
  Status seal_status_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::objstore
