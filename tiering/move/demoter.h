#pragma once

#include "tiering/move/adopter.h"
#include "tiering/move/reaper.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Copies objects to the slow tier in order of id, one large table at a time, and moves the
// watermark past them. The fast copies stay until their space is needed. For the slow keeper.
class Demoter {
 public:
  Demoter(Tree& tree, Adopter& adopter, Reaper& reaper)
      : tree_(tree), adopter_(adopter), reaper_(reaper) {}

  // Writes one table, if there is anything to write.
  Status DemoteBatch() { return DemoteBatchBelow(UINT64_MAX); }
  // Goes on until the slow tier has every object below `limit`.
  Status DemoteBelow(uint64_t limit);
  // Tells the ledger how much room the slow disk has.
  void LookAtDisk();

 private:
  Status DemoteBatchBelow(uint64_t limit);
  Status WriteBatch(uint64_t limit);

  Tree& tree_;
  Adopter& adopter_;
  Reaper& reaper_;
};

}  // namespace hotrapfs::tiering
