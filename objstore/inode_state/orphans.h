#pragma once

#include <mutex>
#include <span>

#include "base/backoff.h"
#include "base/id_set.h"
#include "base/worker.h"
#include "objstore/data/dirty_files.h"
#include "objstore/rows/edit.h"

namespace hotrapfs::objstore {

// Frees inodes that have neither names nor lookups, in the background and many to a commit. Until
// then they are on the orphan list in the rows, which is how they are found after a crash.
// Thread-safe.
class Orphans {
 public:
  Orphans(Database& database, DirtyFiles& dirty) : database_(database), dirty_(dirty) {}

  void Start();
  void Stop() { worker_.Stop(); }

  // Drops the orphan's unsealed data at once. Never waits for a disk.
  void Abandon(InodeId id);
  // Abandons the whole list. For when nobody can be holding any of it.
  Status AbandonAll();
  // Frees all that has been abandoned so far, and returns whether there was any. Hold no Edit.
  Result<bool> Drain();

 private:
  Worker::Clock::time_point Due();
  Worker::Delay Step();
  // Frees what fits in one Edit, and returns how many of `ids` that was.
  Result<size_t> FreeSome(std::span<const uint64_t> ids);
  Result<bool> FreeStep(Edit& edit, InodeId id);

  Database& database_;
  DirtyFiles& dirty_;
  std::mutex drain_mutex_;  // so that a Drain also waits for what another has taken
  std::mutex mutex_;
  IdSet abandoned_;
  Worker::Clock::time_point first_abandoned_;
  Worker::Clock::time_point last_abandoned_;
  Backoff backoff_{std::chrono::seconds(5)};  // the background thread's own
  Worker worker_;
};

}  // namespace hotrapfs::objstore
