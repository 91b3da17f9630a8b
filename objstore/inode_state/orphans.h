#pragma once

#include <span>

#include "base/backoff.h"
#include "base/id_set.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/data/dirty_files.h"
#include "objstore/rows/edit.h"

namespace hotrapfs::objstore {

// An orphan is an inode with no name. It is on the orphan list in the rows, so that it is found
// after a crash. Once it has no lookups either, it is queued here, and a background thread frees
// it, with many others in one commit. Thread-safe.
class Orphans {
 public:
  Orphans(RowStore& rows, DirtyFiles& dirty) : rows_(rows), dirty_(dirty) {}

  void Start();
  void Stop() { worker_.Stop(); }

  // Queues an orphan, and drops its dirty data at once. Never waits for a disk.
  void Enqueue(InodeId id);
  // Queues the whole orphan list. Only for closing, when no inode is in use.
  Status EnqueueAll();
  // Frees all that has been queued so far, and returns whether there was any. Hold no Edit.
  Result<bool> FreeQueued();

 private:
  static constexpr std::chrono::seconds kLongestRetryDelay{5};

  Instant Due();
  Worker::Delay Step();
  // Frees what fits in one Edit, and returns how many of `ids` that was.
  Result<size_t> FreeSome(std::span<const uint64_t> ids);
  Result<bool> FreeStep(Edit& edit, InodeId id);

  RowStore& rows_;
  DirtyFiles& dirty_;
  const Clock& clock_ = rows_.clock();
  // Held throughout FreeQueued, so that it also waits for the inodes that another call has taken.
  Mutex freeing_mutex_;
  Mutex mutex_;
  IdSet queued_ GUARDED_BY(mutex_);
  Instant first_queued_ GUARDED_BY(mutex_);
  Instant last_queued_ GUARDED_BY(mutex_);
  Backoff backoff_{kLongestRetryDelay, clock_};  // only the background thread uses it
  Worker worker_{clock_};
};

}  // namespace hotrapfs::objstore
