#include "tiering/cache/reclaimer.h"

#include <chrono>
#include <cstdlib>
#include <utility>

#include "base/rcu.h"

namespace hotrapfs::tiering::cache {

Reclaimer::Reclaimer(Budget& budget, Worker& worker, uint64_t batch_bytes)
    : budget_(budget), worker_(worker), batch_bytes_(batch_bytes) {}

Reclaimer::~Reclaimer() {
  for (void* array : waiting_.arrays) std::free(array);
}

void Reclaimer::Retire(Entry::Owner entry) {
  const uint64_t bytes = entry->charge();
  MutexLock lock(mutex_);
  waiting_.entries.push_back(std::move(entry));
  const uint64_t before = std::exchange(waiting_.bytes, waiting_.bytes + bytes);
  lock.Unlock();
  WakeIfDue(before, bytes);
}

void Reclaimer::Retire(void* memory, uint64_t bytes) {
  MutexLock lock(mutex_);
  waiting_.arrays.push_back(memory);
  const uint64_t before = std::exchange(waiting_.bytes, waiting_.bytes + bytes);
  lock.Unlock();
  WakeIfDue(before, bytes);
}

void Reclaimer::WakeIfDue(uint64_t bytes_before, uint64_t added_bytes) {
  constexpr std::chrono::milliseconds kLongestWait(250);
  if (bytes_before < batch_bytes_ && bytes_before + added_bytes >= batch_bytes_) {
    worker_.Wake();
  } else if (bytes_before == 0) {
    worker_.Wake(kLongestWait);
  }
}

void Reclaimer::Reclaim() {
  Batch batch;
  {
    const MutexLock lock(mutex_);
    std::swap(batch, waiting_);
  }
  if (batch.bytes == 0) return;
  rcu::Synchronize();
  batch.entries.clear();
  for (void* array : batch.arrays) std::free(array);
  budget_.Credit(batch.bytes);
}

}  // namespace hotrapfs::tiering::cache
