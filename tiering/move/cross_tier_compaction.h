#pragma once

#include <vector>

#include "ralt/ralt.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/move/compaction_policy.h"
#include "tiering/move/ssd_budget.h"
#include "tiering/move/table_merger.h"

namespace hotrapfs::tiering {

// The half of HotRAP's cross-tier compaction that frees fast space: it drops tables that the slow
// tier has, and retains their hot records. The other half, copying to the slow tier, is the
// Demoter's, and runs ahead in much larger batches. For the fast-tier thread.
class CrossTierCompaction {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    ralt::Ralt& ralt;
    PinSet& pins;
    PromotionCache& promotions;
    SsdBudget& budget;
    const TableMerger& merger;
    MovementCounters& counters;
    const Techniques& techniques;
    Worker& worker;  // the thread that calls MakeRoom
  };

  explicit CrossTierCompaction(const Parts& parts) : parts_(parts) {}

  // Frees what the ledger is short of, and `promoted_bytes` more, as far as that is possible now.
  Status MakeRoom(uint64_t promoted_bytes = 0);
  // Tells the ledger how much of the droppable space is hot, and RALT how much space there is. The
  // cold objects in tables numbered below `old_below` have long been so.
  void ReportSpace(uint64_t old_below);

 private:
  struct Candidates {
    std::vector<TableRef> tables;
    std::vector<Candidate> candidates;  // in the same order
  };

  IdSet IdsToRetain(Retain retain) const;
  Candidates ListCandidates() const;
  ObjectMap HotInPromotionCache() const;
  Status Compact(std::vector<TableRef> victims, Retain retain);

  const Parts parts_;
};

}  // namespace hotrapfs::tiering
