#include "ralt/access_buffer.h"

#include <thread>

namespace hotrapfs::ralt {
namespace {

// Beyond this many they are joined, and a key may also lose the reads that came just after.
constexpr size_t kMaxForgetRequests = 64;

}  // namespace

uint64_t AccessBuffer::Add(const LoggedAccess& access) {
  uint64_t tail = 0;
  uint64_t position = 0;
  do {
    tail = tail_.load();
    position = head_.load();
    if (position - tail >= kCapacity) return 0;
  } while (!head_.compare_exchange_weak(position, position + 1));
  Slot& slot = slots_[position % kCapacity];
  slot.access = access;
  slot.filled.store(position + 1, std::memory_order_release);
  return position + 1 - tail;
}

void AccessBuffer::Forget(const IdSet& keys) {
  const MutexLock lock(forget_requests_mutex_);
  const uint64_t position = head_.load();
  if (forget_requests_.empty() ||
      (forget_requests_.back().after != position && forget_requests_.size() < kMaxForgetRequests)) {
    forget_requests_.emplace_back();
  }
  forget_requests_.back().after = position;
  forget_requests_.back().keys |= keys;
}

void AccessBuffer::Take(Batch& batch) {
  batch.accesses.clear();
  batch.forget_requests.clear();
  const uint64_t tail = tail_.load();
  uint64_t head = 0;
  {
    const MutexLock lock(forget_requests_mutex_);
    head = head_.load();
    batch.forget_requests.swap(forget_requests_);
  }
  for (ForgetRequest& request : batch.forget_requests) request.after -= tail;
  for (uint64_t position = tail; position < head; ++position) {
    const Slot& slot = slots_[position % kCapacity];
    // Its writer has claimed the slot, and is two stores from filling it.
    while (slot.filled.load(std::memory_order_acquire) != position + 1) std::this_thread::yield();
    batch.accesses.push_back(slot.access);
  }
  tail_.store(head);
}

}  // namespace hotrapfs::ralt
