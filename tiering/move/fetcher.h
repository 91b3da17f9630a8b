#pragma once

#include <mutex>

#include "base/backoff.h"
#include "tiering/engine.h"
#include "tiering/read/slow_load.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Brings many objects up from the slow tier in one sequential pass: on request, because they are
// pinned, or because reads cluster in their table (HHZS's popularity migration). Thread-safe.
class Fetcher {
 public:
  Fetcher(Tree& tree, SlowLoad& slow_load);
  ~Fetcher() { tree_.fetch_worker.Stop(); }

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

  Tree& tree_;
  SlowLoad& slow_load_;
  std::mutex pin_mutex_;

  Backoff backoff_{std::chrono::minutes(10)};
};

}  // namespace hotrapfs::tiering
