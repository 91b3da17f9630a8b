#pragma once

#include <memory>

#include "base/mutex.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/database/tombstone_compactor.h"
#include "tiering/engine.h"
#include "tiering/move/reaper.h"
#include "tiering/safepoint/change_tracker.h"

namespace hotrapfs::tiering {

// Runs transactions one at a time, and tells those whom a commit concerns. Thread-safe.
class Committer {
 public:
  struct Parts {
    Database& database;
    Catalog& catalog;
    SpaceLedger& ledger;
    PinSet& pins;
    Reaper& reaper;
    ChangeTracker& changes;
    TombstoneCompactor& tombstones;
    Worker& fast_worker;
  };

  explicit Committer(const Parts& parts) : parts_(parts) {}

  Result<std::unique_ptr<Transaction>> Begin(Intent intent);
  uint64_t commits() const { return commits_.value(); }
  uint64_t serial_nanoseconds() const { return serial_nanoseconds_.value(); }

 private:
  class ExclusiveTransaction;

  std::unique_lock<Mutex> AcquireLock();

  const Parts parts_;
  Mutex mutex_;  // held by the one transaction that exists
  Counter commits_;
  Counter serial_nanoseconds_;
};

}  // namespace hotrapfs::tiering
