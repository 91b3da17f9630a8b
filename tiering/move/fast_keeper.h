#pragma once

#include <mutex>
#include <optional>

#include "base/backoff.h"
#include "tiering/move/adopter.h"
#include "tiering/move/cross_tier_compaction.h"
#include "tiering/move/reaper.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// The thread that keeps the fast tier in order: it makes room, promotes, and clears dead records
// away. It never touches the slow disk, so it goes on while that one is stalled. Thread-safe.
class FastKeeper {
 public:
  FastKeeper(Tree& tree, Adopter& adopter, Reaper& reaper);
  ~FastKeeper() { tree_.fast_worker.Stop(); }

  // Does now what would otherwise wait for its time.
  Status Hurry();
  // Writes the hot objects of the promotion cache, so that they outlast the mount.
  Status FinishPromotions();
  // Takes objects that the slow tier has off the fast one.
  Status Evict(const IdSet& ids);

 private:
  Worker::Delay Step();
  // Returns whether there is more to do at once.
  Result<bool> Round(bool hurry);
  Status Reap(bool hurry);
  Status PromoteByFlush(bool hurry);
  Status FillHintedCache();
  // Leaves in `objects` those for which there is no room yet.
  Status AddCopies(TableKind kind, ObjectMap& objects, Counter& bytes);
  Result<bool> RewriteOnce();

  Tree& tree_;
  Adopter& adopter_;
  Reaper& reaper_;
  std::mutex mutex_;  // held for each round
  CrossTierCompaction compaction_;
  Backoff backoff_{std::chrono::seconds(10)};
  int promotions_put_off_ = 0;
  int reaps_put_off_ = 0;
  bool tables_awaiting_readers_ = false;
};

}  // namespace hotrapfs::tiering
