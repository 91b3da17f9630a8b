#pragma once

#include <vector>

#include "tiering/move/compaction_policy.h"
#include "tiering/move/record_merge.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// The half of HotRAP's cross-tier compaction that frees fast space: it drops tables that the slow
// tier has, and retains their hot records. The other half, copying to the slow tier, is the
// Demoter's, and runs ahead in much larger batches. For the fast keeper's thread.
class CrossTierCompaction {
 public:
  explicit CrossTierCompaction(Tree& tree) : tree_(tree) {}

  // Frees what the ledger is short of, and `extra_bytes` more, as far as that is possible now.
  Status MakeRoom(uint64_t extra_bytes = 0);
  // Drops the oldest hinted tables until the rest fit their area.
  Status TrimHintedCache();
  // Tells the ledger how much of the droppable space is hot.
  void Survey();

 private:
  struct Appraisal {
    std::vector<TableRef> tables;
    std::vector<Candidate> candidates;  // in the same order
  };

  IdSet Worthy(Retain retain) const;
  Appraisal Appraise() const;
  ObjectMap HotInPromotionCache() const;
  Status Compact(std::vector<TableRef> victims, Retain retain);

  Tree& tree_;
};

}  // namespace hotrapfs::tiering
