#pragma once

#include <memory>
#include <mutex>

#include "tiering/database/tombstone_sweeper.h"
#include "tiering/engine.h"
#include "tiering/move/reaper.h"
#include "tiering/safepoint/change_clock.h"

namespace hotrapfs::tiering {

// Runs transactions one at a time, and tells those whom a commit concerns. Thread-safe.
class Committer {
 public:
  Committer(Tree& tree, Reaper& reaper, ChangeClock& clock, TombstoneSweeper& sweeper)
      : tree_(tree), reaper_(reaper), clock_(clock), sweeper_(sweeper) {}

  Result<std::unique_ptr<Transaction>> Begin(Intent intent);
  uint64_t commits() const { return commits_.value(); }

 private:
  class Turn;

  std::unique_lock<std::mutex> AwaitTurn();

  Tree& tree_;
  Reaper& reaper_;
  ChangeClock& clock_;
  TombstoneSweeper& sweeper_;

  std::mutex mutex_;
  Counter commits_;
};

}  // namespace hotrapfs::tiering
