#pragma once

#include "base/backoff.h"
#include "base/mutex.h"
#include "tiering/move/adopter.h"
#include "tiering/move/promoter.h"
#include "tiering/move/reaper.h"
#include "tiering/move/table_ages.h"
#include "tiering/space/ballast.h"

namespace hotrapfs::tiering {

// The fast-tier thread. It makes room, promotes, and clears dead records away. It never touches
// the slow disk, so it goes on while that one is stalled. Thread-safe.
class FastMaintenance {
 public:
  struct Parts {
    Database& database;
    Catalog& catalog;
    SpaceLedger& ledger;
    Ballast& ballast;
    ralt::Ralt& ralt;
    Adopter& adopter;
    Reaper& reaper;
    CrossTierCompaction& compaction;
    Promoter& promoter;
    SsdBudget& budget;
    const TableMerger& merger;
    Worker& worker;  // which this starts and stops
    const Clock& clock;
  };

  explicit FastMaintenance(const Parts& parts);
  ~FastMaintenance() { parts_.worker.Stop(); }

  // Does now, on the caller's thread, what would otherwise wait for its time.
  Status RunPendingWork();
  // Writes the hot objects of the promotion cache, so that they outlast the mount.
  Status FinishPromotions();
  // Takes objects that the slow tier has off the fast one.
  Status Evict(const IdSet& ids);

 private:
  Worker::Delay Step();
  // Does each job that is due, or with `force` each job. Returns whether there is more to do.
  Result<bool> Round(bool force) REQUIRES(mutex_);
  Status Reap(bool force) REQUIRES(mutex_);
  Result<bool> RewriteOnce() REQUIRES(mutex_);

  const Parts parts_;
  Mutex mutex_;  // held for each round, and for any use of the compaction or the promoter
  Backoff backoff_ GUARDED_BY(mutex_){std::chrono::seconds(10), parts_.clock};
  TableAges ages_ GUARDED_BY(mutex_){parts_.database, parts_.catalog, parts_.clock};
  int reaps_put_off_ GUARDED_BY(mutex_) = 0;
  bool tables_awaiting_readers_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs::tiering
