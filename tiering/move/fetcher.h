#pragma once

#include "base/backoff.h"
#include "base/mutex.h"
#include "ralt/ralt.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/engine.h"
#include "tiering/move/ssd_budget.h"
#include "tiering/move/table_merger.h"
#include "tiering/read/slow_load.h"

namespace hotrapfs::tiering {

// Brings many objects up from the slow tier in one sequential pass: on request, because they are
// pinned, or because reads cluster in their table (HHZS's popularity migration). Thread-safe.
class Fetcher {
 public:
  struct Parts {
    Database& database;
    Catalog& catalog;
    SpaceLedger& ledger;
    ralt::Ralt& ralt;
    PinSet& pins;
    SlowLoad& slow_load;
    SsdBudget& budget;
    const TableMerger& merger;
    MovementCounters& counters;
    const Techniques& techniques;
    Worker& worker;       // which this starts and stops
    Worker& fast_worker;  // makes room for what is fetched
    const Clock& clock;
  };

  explicit Fetcher(const Parts& parts);
  ~Fetcher() { parts_.worker.Stop(); }

  // See Engine::Warm.
  Status Warm(const IdSet& ids, Progress progress);

  Status FetchPinned();

 private:
  Worker::Delay Step();
  Status MigratePopular();
  // Those in `hot` turn hot. `on_piece` hears how many more objects have arrived, and may cancel.
  Status Fetch(const IdSet& ids, const IdSet& hot, Counter& bytes,
               absl::FunctionRef<bool(uint64_t)> on_piece);
  Status Store(const ObjectMap& objects, const IdSet& hot, Counter& bytes);

  const Parts parts_;
  Mutex pin_mutex_;  // one FetchPinned at a time

  Backoff backoff_{std::chrono::minutes(10), parts_.clock};
};

}  // namespace hotrapfs::tiering
