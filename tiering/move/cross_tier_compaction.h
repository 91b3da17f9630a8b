#pragma once

#include <vector>

#include "ralt/ralt.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/move/compaction_policy.h"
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
    const TableMerger& merger;
    MovementCounters& counters;
    const Techniques& techniques;
    Worker& worker;  // the thread that calls MakeRoom
  };

  explicit CrossTierCompaction(const Parts& parts) : parts_(parts) {}

  // Frees what the ledger is short of, and `extra_bytes` more, as far as that is possible now.
  Status MakeRoom(uint64_t extra_bytes = 0);
  // Drops the oldest hinted tables until the rest fit their area.
  Status TrimHintedCache();
  // Tells the ledger how much of the droppable space is hot.
  void ReportHotBytes();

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
