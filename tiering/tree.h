#pragma once

#include <atomic>
#include <memory>

#include "base/counter.h"
#include "base/worker.h"
#include "ralt/ralt.h"
#include "tiering/cache/dram_cache.h"
#include "tiering/catalog/catalog.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/database/database.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/pacer.h"
#include "tiering/disk/traffic.h"
#include "tiering/options.h"
#include "tiering/read/promotion_cache.h"
#include "tiering/space/ballast.h"
#include "tiering/space/space_ledger.h"

namespace hotrapfs::tiering {

// See Stats::Movement for what each one means.
struct MovementCounters {
  Counter demoted_bytes;
  Counter dropped_bytes;
  Counter retained_bytes;
  Counter promoted_by_flush_bytes;
  Counter promoted_by_compaction_bytes;
  Counter promoted_by_popularity_bytes;
  Counter promoted_by_hand_bytes;
  Counter promoted_records;
  Counter hinted_bytes;
  Counter reclaimed_slow_bytes;
  Counter cross_tier_compactions;
  Counter fallback_compactions;
  Counter damaged_records;
  Counter repaired_records;
};

// The state of an open store, which the read path, the write path and the keepers share. It has no
// behaviour of its own. Members are in order of dependence.
struct Tree {
  // `label` is the fast one, with the size that is to apply.
  Tree(Options options, Label label);
  ~Tree();
  // Opens the database and loads the catalog. `imported_rows` is for a recovery.
  Status Open(std::vector<Manifest::File> imported_rows = {});
  // For a quick look at a read-only store.
  Status OpenCatalogOnly();

  bool read_only() const { return options.mode == OpenMode::kReadOnly; }
  const SpacePlan& plan() const { return ledger.plan(); }
  const Techniques& techniques() const { return options.techniques; }

  const Options options;
  const Label label;
  std::atomic<bool> closing = false;  // tells long jobs to give up
  MovementCounters counters;

  // The keepers start and stop these; anyone may wake them.
  Worker fast_worker;
  Worker slow_worker;
  Worker fetch_worker;

  SpaceLedger ledger;
  Traffic fast_traffic;
  Traffic slow_traffic;
  Pacer pacer;
  Disk fast;
  Disk slow;
  Ballast ballast;
  PinSet pins;
  PromotionCache promotions;
  PromotionCache hints;  // on their way to the hinted cache
  std::unique_ptr<DramCache> cache;
  std::unique_ptr<Database> database;
  std::unique_ptr<Catalog> catalog;
  std::unique_ptr<ralt::Ralt> ralt;  // null in a read-only store

 private:
  DatabaseSetup Setup();
  Status OpenWith(const DatabaseSetup& setup);
};

}  // namespace hotrapfs::tiering
