#include "tiering/cache/budget.h"

#include <algorithm>
#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering::cache {

Budget::Budget(uint64_t total_bytes, SetBlockCapacity set_block_capacity)
    : total_bytes_(total_bytes),
      chunk_bytes_(std::min(total_bytes / 256, kMiB)),
      set_block_capacity_(std::move(set_block_capacity)) {
  set_block_capacity_(total_bytes_);
}

void Budget::SetLimit(uint64_t bytes) { limit_bytes_ = std::min(bytes, total_bytes_); }

bool Budget::TryCharge(uint64_t bytes) {
  uint64_t charged = charged_bytes_;
  do {
    if (charged + bytes > limit_bytes_) return false;
  } while (!charged_bytes_.compare_exchange_weak(charged, charged + bytes));
  if (charged + bytes > taken_bytes_) TakeEnough();
  return true;
}

void Budget::TakeEnough() {
  const MutexLock lock(mutex_);
  const uint64_t charged = charged_bytes_;
  if (charged <= taken_bytes_) return;
  const uint64_t taken = std::max(charged, std::min(charged + chunk_bytes_, limit_bytes_.load()));
  set_block_capacity_(Excess(total_bytes_, taken));
  taken_bytes_ = taken;
}

void Budget::ReturnUnused() {
  const MutexLock lock(mutex_);
  const uint64_t wanted = charged_bytes_ + chunk_bytes_;
  if (wanted + chunk_bytes_ >= taken_bytes_) return;
  taken_bytes_ = wanted;
  // A charge that did not see that store is seen by this load.
  taken_bytes_ = std::max(wanted, charged_bytes_.load());
  set_block_capacity_(Excess(total_bytes_, taken_bytes_));
}

}  // namespace hotrapfs::tiering::cache
