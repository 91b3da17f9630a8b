#pragma once

#include "tiering/move/cross_tier_compaction.h"

namespace hotrapfs::tiering {

// Turns objects that were read from the slow tier, and wait in memory, into fast tables: the hot
// ones of the promotion cache (HotRAP's promotion by flush), and all that are on their way to the
// hinted cache. For the fast-tier thread.
class Promoter {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    ralt::Ralt& ralt;
    PromotionCache& promotions;
    PromotionCache& hints;
    CrossTierCompaction& compaction;
    const TableMerger& merger;
    MovementCounters& counters;
    const Techniques& techniques;
  };

  explicit Promoter(const Parts& parts) : parts_(parts) {}

  // Flushes each of the two caches if it is due, or with `force` in any case.
  Status FlushCaches(bool force);
  Status PromoteByFlush(bool force);
  Worker::Delay UntilDue() const;
  // Takes the objects out of both caches.
  void Forget(const IdSet& ids);

 private:
  Status FillHintedCache();
  // Leaves in `objects` those for which there is no room yet.
  Status AddCopies(TableKind kind, ObjectMap& objects, Counter& bytes);

  const Parts parts_;
  int promotions_put_off_ = 0;
};

}  // namespace hotrapfs::tiering
