#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <optional>

#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/basics/striped.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// The rule of relatime: atime moves if it is no later than the last change, or is a day old.
bool RelatimeWantsUpdate(const Attributes& inode, Timestamp now);

// Access times that are not in the rows yet. They are written when many have gathered, an hour
// after the first, and at close; a crash loses them. Look here before the rows. Thread-safe.
class AccessTimes {
 public:
  explicit AccessTimes(RowStore& rows) : rows_(rows) {}

  // Chooses which accesses Touch records: those of directories, and those of everything else.
  void Enable(bool directories, bool others) {
    directories_enabled_ = directories;
    others_enabled_ = others;
  }

  void Start();
  void Stop() { worker_.Stop(); }

  // Never waits: when the table is over-full, the access time stays as it was.
  void Touch(Attributes inode);
  std::optional<Timestamp> Find(InodeId id);
  // The row now has this time, or one that was set after it. Hold the Edit that wrote it.
  void Clear(InodeId id, Timestamp time);

  Status Flush();

 private:
  struct Stripe {
    Mutex mutex;
    absl::flat_hash_map<InodeId, Timestamp> times GUARDED_BY(mutex);
  };

  // Writes what fits in one Edit, and returns how many of `ids` that was.
  Result<size_t> FlushSome(std::span<const InodeId> ids);

  RowStore& rows_;
  std::atomic<bool> directories_enabled_ = false;
  std::atomic<bool> others_enabled_ = false;
  Striped<Stripe> stripes_;
  std::atomic<size_t> count_ = 0;
  Worker worker_{rows_.clock()};
};

}  // namespace hotrapfs::objstore
