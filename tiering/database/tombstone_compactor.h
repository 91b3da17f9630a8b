#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <string_view>

#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/database/database.h"

namespace hotrapfs::tiering {

// RocksDB compacts only when it is written to. This compacts after many deletes, so that their
// space comes back in a quiet store, and where scans keep stepping over many. It is sparing, since
// the next safepoint must copy every table that it rewrites. Thread-safe.
class TombstoneCompactor {
 public:
  TombstoneCompactor(Database& database, const Clock& clock);
  ~TombstoneCompactor() { database_.CancelCompactions(); }

  void NoteDeletes(uint64_t count);
  void NoteScan(std::string_view first, std::string_view limit, uint64_t tombstones);

  // For a store that metadata has filled: compacts now, if there were deletes enough to help.
  Status CompactForSpace();

 private:
  struct Range {
    std::string first;
    std::string limit;
  };

  Worker::Delay Step();
  // Compacts if at least one row in `share` has been deleted since the last time.
  Status CompactAll(uint64_t share);

  Database& database_;
  std::atomic<uint64_t> deletes_ = 0;
  uint64_t deletes_at_last_step_ = 0;
  Mutex compaction_mutex_;  // one CompactAll at a time
  Mutex range_mutex_;
  std::optional<Range> slow_range_ GUARDED_BY(range_mutex_);
  uint64_t stepped_over_ GUARDED_BY(range_mutex_) = 0;  // by scans, since a range was chosen
  Worker worker_;
};

}  // namespace hotrapfs::tiering
