#include "tiering/cache/reclaimer.h"

#include <chrono>
#include <cstdlib>
#include <utility>

#include "base/rcu.h"

namespace hotrapfs::tiering::cache {

Reclaimer::Reclaimer(Budget& budget, Worker& worker, uint64_t batch_bytes, Farewell farewell)
    : budget_(budget), worker_(worker), batch_bytes_(batch_bytes), farewell_(std::move(farewell)) {}

Reclaimer::~Reclaimer() {
  for (void* array : waiting_.arrays) std::free(array);
}

void Reclaimer::Retire(Entry::Owner entry) {
  const uint64_t bytes = entry->charge();
  std::unique_lock lock(mutex_);
  waiting_.entries.push_back(std::move(entry));
  Added(bytes, std::move(lock));
}

void Reclaimer::Retire(void* memory, uint64_t bytes) {
  std::unique_lock lock(mutex_);
  waiting_.arrays.push_back(memory);
  Added(bytes, std::move(lock));
}

void Reclaimer::Added(uint64_t bytes, std::unique_lock<std::mutex> lock) {
  constexpr std::chrono::milliseconds kPatience(250);
  const uint64_t before = waiting_.bytes;
  waiting_.bytes += bytes;
  lock.unlock();
  if (before < batch_bytes_ && before + bytes >= batch_bytes_) {
    worker_.Wake();
  } else if (before == 0) {
    worker_.Wake(kPatience);
  }
}

void Reclaimer::Reclaim() {
  Batch batch;
  {
    const std::lock_guard lock(mutex_);
    std::swap(batch, waiting_);
  }
  if (batch.bytes == 0) return;
  rcu::Synchronize();
  for (Entry::Owner& entry : batch.entries) {
    farewell_(*entry);
    entry.reset();
  }
  for (void* array : batch.arrays) std::free(array);
  budget_.Credit(batch.bytes);
}

}  // namespace hotrapfs::tiering::cache
