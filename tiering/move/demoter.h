#pragma once

#include "tiering/move/adopter.h"
#include "tiering/move/reaper.h"
#include "tiering/move/record_sorter.h"
#include "tiering/move/table_merger.h"

namespace hotrapfs::tiering {

// Copies the oldest objects that the slow tier lacks into one large, sorted table at a time, and
// moves the watermark past them. The fast copies stay until their space is needed. For the
// slow-tier thread.
class Demoter {
 public:
  struct Parts {
    Catalog& catalog;
    SpaceLedger& ledger;
    const Disk& slow;
    Adopter& adopter;
    Reaper& reaper;
    const RecordSorter& sorter;
    const TableMerger& merger;
    MovementCounters& counters;
    const std::atomic<bool>& closing;
    const Clock& clock;
  };

  explicit Demoter(const Parts& parts) : parts_(parts) {}

  // Writes one table, if there is anything to write.
  Status DemoteBatch() { return DemoteBatchBelow(UINT64_MAX); }
  // Goes on until the slow tier has every object below `limit`.
  Status DemoteBelow(uint64_t limit);
  // Tells the ledger how much room the slow disk has.
  void RefreshFreeSpace();

 private:
  Status DemoteBatchBelow(uint64_t limit);
  Status WriteBatch(uint64_t limit);

  const Parts parts_;
};

}  // namespace hotrapfs::tiering
