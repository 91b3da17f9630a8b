#pragma once

#include <memory>
#include <optional>

#include "tiering/database/tombstone_sweeper.h"
#include "tiering/move/fast_keeper.h"
#include "tiering/move/fetcher.h"
#include "tiering/move/slow_keeper.h"
#include "tiering/write/committer.h"

namespace hotrapfs::tiering {

// All that a writable store has and a read-only one lacks: the background threads, started and
// stopped in order, and the write path that depends on them.
class Keepers {
 public:
  // The reaper and the clock have been loaded.
  static Result<std::unique_ptr<Keepers>> Start(Tree& tree, Reaper& reaper, ChangeClock& clock,
                                                SlowLoad& slow_load,
                                                std::optional<Manifest> last_safepoint);
  // Makes everything durable, and leaves the log empty if it can.
  Status Stop();

  // See Engine::Settle.
  Status Settle();
  // Runs `attempt` and, should that find the store full, frees what can be freed and tries again.
  template <typename Attempt>
  auto WithRelief(Attempt attempt) {
    auto result = attempt();
    if (result.code() != ENOSPC && result.code() != EIO) return result;
    Relieve();
    return attempt();
  }

  Adopter& adopter() { return adopter_; }
  TombstoneSweeper& sweeper() { return sweeper_; }
  FastKeeper& fast() { return fast_; }
  SlowKeeper& slow() { return slow_; }
  Fetcher& fetcher() { return fetcher_; }
  Committer& committer() { return committer_; }

 private:
  Keepers(Tree& tree, Reaper& reaper, ChangeClock& clock, SlowLoad& slow_load,
          std::optional<Manifest> last_safepoint);
  Status ShrinkToFit();
  void Relieve();

  Tree& tree_;
  Reaper& reaper_;
  Adopter adopter_;
  TombstoneSweeper sweeper_;
  FastKeeper fast_;
  SlowKeeper slow_;
  Fetcher fetcher_;
  Committer committer_;
};

}  // namespace hotrapfs::tiering
