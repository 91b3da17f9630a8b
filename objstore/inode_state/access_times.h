#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <mutex>
#include <optional>

#include "base/worker.h"
#include "objstore/basics/striped.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Whether relatime records an access at `now`.
bool AccessIsNews(const Attributes& inode, Timestamp now);

// Access times that are not in the rows yet. They are written when many have gathered, an hour
// after the first, and at close; a crash loses them. Look here before the rows. Thread-safe.
class AccessTimes {
 public:
  AccessTimes(Database& database, bool enabled) : database_(database), enabled_(enabled) {}

  void Start();
  void Stop() { worker_.Stop(); }

  // Never waits: when the table is over-full, the access goes unrecorded.
  void Touch(Attributes inode);
  std::optional<Timestamp> Find(InodeId id);
  // The row now has this time, or one that was set after it. Hold the Edit that wrote it.
  void Clear(InodeId id, Timestamp time);

  Status Flush();

 private:
  struct Stripe {
    std::mutex mutex;
    absl::flat_hash_map<InodeId, Timestamp> times;
  };

  // Writes what fits in one Edit, and returns how many of `ids` that was.
  Result<size_t> FlushSome(std::span<const InodeId> ids);

  Database& database_;
  const bool enabled_;
  Striped<Stripe> stripes_;
  std::atomic<size_t> count_ = 0;
  Worker worker_;
};

}  // namespace hotrapfs::objstore
