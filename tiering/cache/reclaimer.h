#pragma once

#include <cstdint>
#include <vector>

#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/cache/budget.h"
#include "tiering/cache/entry.h"

namespace hotrapfs::tiering::cache {

// Holds what has left the index until no reader can be in it, then frees it and credits the budget.
// Thread-safe.
class Reclaimer {
 public:
  // Wakes `worker`, which must call Reclaim: at once when `batch_bytes` wait, and otherwise soon.
  Reclaimer(Budget& budget, Worker& worker, uint64_t batch_bytes);
  // No reader may remain.
  ~Reclaimer();

  void Retire(Entry::Owner entry);
  // For memory from malloc.
  void Retire(void* memory, uint64_t bytes);

  // Waits for a grace period, which can take milliseconds.
  void Reclaim();

 private:
  struct Batch {
    std::vector<Entry::Owner> entries;
    std::vector<void*> arrays;
    uint64_t bytes = 0;
  };

  void WakeIfDue(uint64_t bytes_before, uint64_t added_bytes) EXCLUDES(mutex_);

  Budget& budget_;
  Worker& worker_;
  const uint64_t batch_bytes_;
  Mutex mutex_;
  Batch waiting_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering::cache
