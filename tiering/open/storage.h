#pragma once

#include <atomic>
#include <memory>

#include "base/worker.h"
#include "ralt/ralt.h"
#include "tiering/cache/dram_cache.h"
#include "tiering/catalog/catalog.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/counters.h"
#include "tiering/database/damage_marker.h"
#include "tiering/database/database.h"
#include "tiering/database/sync_witness.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/pacer.h"
#include "tiering/disk/slow_connection.h"
#include "tiering/disk/traffic.h"
#include "tiering/options.h"
#include "tiering/read/promotion_cache.h"
#include "tiering/space/ballast.h"
#include "tiering/space/space_ledger.h"

namespace hotrapfs::tiering {

// Owns the files, the memory and the bookkeeping of an open store. Only the code that opens a store
// and wires it together (open/ and engine/) sees it: every other class is handed the parts that it
// uses. Members are in order of dependence.
struct Storage {
  // `label` is the fast one, with the size that is to apply.
  // `database_disk`, if given, has the database in place of the fast directory.
  Storage(Options options, Label label, const Disk* database_disk = nullptr);
  ~Storage();
  // Opens the database and loads the catalog.
  Status Open();
  // The same with a new database, whose rows start as these tables of its export directory.
  Status Create(std::vector<Manifest::File> imported_rows = {});
  // For a quick look at a read-only store.
  Status OpenCatalogOnly();

  const Clock& clock() const { return *options.clock; }
  bool read_only() const { return IsReadOnly(options.mode); }
  const SpacePlan& plan() const { return ledger.plan(); }
  const Techniques& techniques() const { return options.techniques; }

  const Options options;
  const Label label;
  std::atomic<bool> closing = false;  // tells long jobs to give up
  MovementCounters counters;

  // The background threads. Maintenance starts and stops them; anyone may wake them.
  Worker fast_worker{clock()};
  Worker slow_worker{clock()};
  Worker fetch_worker{clock()};

  SpaceLedger ledger;
  Traffic fast_traffic{clock()};
  Traffic slow_traffic{clock()};
  Pacer pacer;
  const std::shared_ptr<SyncWitness> witness;
  const std::shared_ptr<SlowConnection> slow_connection;
  Disk fast;
  Disk slow;
  const Disk& database_disk;
  DamageMarker damage{fast};
  Ballast ballast;
  PinSet pins;
  PromotionCache promotions;
  std::unique_ptr<DramCache> cache;
  std::unique_ptr<Database> database;
  std::unique_ptr<Catalog> catalog;
  std::unique_ptr<ralt::Ralt> ralt;  // null in a read-only store

 private:
  DatabaseSetup Setup();
  Status OpenWith(const DatabaseSetup& setup);
};

}  // namespace hotrapfs::tiering
