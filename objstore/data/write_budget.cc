#include "objstore/data/write_budget.h"

#include "base/killable.h"

namespace hotrapfs::objstore {
namespace {

// Reserved beyond the need, so that most small writes do not have to ask the engine.
constexpr uint64_t kReserveAheadBytes = 256 * kKiB;

}  // namespace

Result<tiering::Reservation> WriteBudget::ReserveAhead(uint64_t bytes) {
  Result<tiering::Reservation> room = engine_.Reserve(bytes + kReserveAheadBytes);
  if (room.code() != ENOSPC) return room;
  return engine_.Reserve(bytes);
}

Result<WriteBudget::Charge> WriteBudget::Admit(uint64_t bytes, Room source,
                                               absl::FunctionRef<void()> before_waiting) {
  // Three batches in all, counting the old data that a seal merges in, so that writers can go on
  // while a batch is being stored.
  const uint64_t limit = 3 * engine_.bulk_bytes() - merge_bytes();
  MutexLock lock(mutex_);
  while (charged_bytes_ > 0 && charged_bytes_ + bytes > limit) {
    RETURN_IF_ERROR(seal_status_);
    ++waiters_;
    before_waiting();
    const Status waited = WaitKillably(changed_, mutex_);
    --waiters_;
    RETURN_IF_ERROR(waited);
  }
  charged_bytes_ += bytes;
  const bool covered = reserved_.bytes() >= charged_bytes_;
  lock.Unlock();

  Charge charge(this, bytes);
  if (covered) return charge;
  ASSIGN_OR_RETURN(tiering::Reservation room, source == Room::kPreallocated
                                                  ? engine_.ReservePreallocated(bytes)
                                                  : ReserveAhead(bytes));
  lock.Lock();
  room.Absorb(std::move(reserved_));
  reserved_ = std::move(room);
  return charge;
}

void WriteBudget::Release(uint64_t bytes) {
  const MutexLock lock(mutex_);
  charged_bytes_ -= bytes;
  const uint64_t spare = Excess(reserved_.bytes(), charged_bytes_);
  if (charged_bytes_ == 0 || spare > 2 * kReserveAheadBytes) reserved_.Release(spare);
  if (waiters_ > 0) changed_.NotifyAll();
}

void WriteBudget::SetSealStatus(const Status& status) {
  const MutexLock lock(mutex_);
  seal_status_ = status;
  changed_.NotifyAll();
}

bool WriteBudget::needs_seal() const {
  // Short of a whole batch, so that what arrives while the sealer wakes still fits in it.
  return waiters_ > 0 || charged_bytes_ >= engine_.bulk_bytes() / 4 * 3;
}

}  // namespace hotrapfs::objstore
