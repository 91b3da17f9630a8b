#pragma once

#include <atomic>

#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/space/space_plan.h"

namespace hotrapfs::tiering {

// A file that only holds space on the fast disk. If another program fills that disk, the ballast
// goes, and the log has room for the deletes and moves that get the store out of trouble.
class Ballast {
 public:
  explicit Ballast(const Disk& disk) : disk_(disk) {}

  // Whether this freed anything. Thread-safe.
  bool Drop() { return held_.exchange(false) && disk_.Remove(kBallastFile).ok(); }

  // Takes the ballast on again if there is plenty of room. For one thread.
  void Restore(const SpaceOutlook& outlook) {
    const SpacePlan& plan = outlook.plan();
    if (held_ || outlook.row_room() < 0 ||
        outlook.table_room() < static_cast<int64_t>(plan.ballast_bytes / 2)) {
      return;
    }
    // A filesystem that cannot preallocate does without.
    held_ = disk_.Occupy(kBallastFile, plan.ballast_bytes).code() != ENOSPC;
  }

  // Notes that an earlier mount left one.
  void Found() { held_ = true; }

 private:
  const Disk& disk_;
  std::atomic<bool> held_ = false;
};

}  // namespace hotrapfs::tiering
