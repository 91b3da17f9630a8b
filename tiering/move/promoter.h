#pragma once

#include "tiering/move/cross_tier_compaction.h"

namespace hotrapfs::tiering {

// Turns objects that were read from the slow tier, and wait in the promotion cache, into fast
// tables (HotRAP's promotion by flush). Hot ones go into scattered tables. Those on trial go into
// hinted tables, apart, so that most of such a table can be dropped together. For the fast-tier
// thread.
class Promoter {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    ralt::Ralt& ralt;
    PromotionCache& promotions;
    CrossTierCompaction& compaction;
    SsdBudget& budget;
    const TableMerger& merger;
    MovementCounters& counters;
    const Techniques& techniques;
  };

  explicit Promoter(const Parts& parts) : parts_(parts) {}

  // Flushes the promotion cache if it is due, or with `force` in any case.
  Status Flush(bool force);
  Worker::Delay UntilDue() const { return parts_.promotions.UntilDue(); }
  void Forget(const IdSet& ids) { parts_.promotions.Erase(ids); }

 private:
  // The objects of one flush that go into one kind of table.
  struct Stream {
    TableKind kind;
    SsdBudget::Purpose purpose;
    Counter& bytes;
    int times_put_off = 0;
    uint64_t waiting_bytes = 0;  // when it was last put off
  };

  // Leaves in `objects` those that should wait for the next flush.
  Status Promote(Stream& stream, ObjectMap& objects, bool force);
  // Leaves in `objects` those for which there is no room yet.
  Status AddCopies(const Stream& stream, ObjectMap& objects);

  const Parts parts_;
  Stream hot_{TableKind::kScattered, SsdBudget::Purpose::kHot,
              parts_.counters.promoted_by_flush_bytes};
  Stream on_trial_{TableKind::kHinted, SsdBudget::Purpose::kTrial, parts_.counters.hinted_bytes};
};

}  // namespace hotrapfs::tiering
