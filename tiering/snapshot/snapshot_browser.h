#pragma once

#include <list>
#include <memory>

#include "base/helper_threads.h"
#include "base/mutex.h"
#include "tiering/snapshot/snapshot_database.h"
#include "tiering/snapshot/snapshot_keeper.h"

namespace hotrapfs::tiering {

// Serves the rows of snapshots. A snapshot's database is opened by its first read, and closed when
// others have been used since. Thread-safe.
class SnapshotBrowser {
 public:
  SnapshotBrowser(const SnapshotKeeper& keeper, const Disk& slow) : keeper_(keeper), slow_(slow) {}

  // See Snapshots::Rows.
  Result<std::shared_ptr<SnapshotRows>> Rows(uint32_t slot);
  // Lets go of the files of deleted snapshots, which would otherwise keep their space.
  void CloseDeleted();

 private:
  class Reader;
  struct Opened {
    SnapshotRef snapshot;
    std::shared_ptr<const SnapshotDatabase> database;
  };

  // Each takes about 1 MiB, and up to 64 descriptors.
  static constexpr size_t kMostOpen = 8;
  // For the blocks of all snapshots. It is apart from the store's cache, so that a backup pushes
  // nothing out of that.
  static constexpr uint64_t kCacheBytes = 8 * kMiB;
  static constexpr size_t kMostReaders = 16;

  bool Exists(const Snapshot& snapshot) const;
  // Null if it is not open.
  std::shared_ptr<const SnapshotDatabase> FindOpen(const Snapshot& snapshot);
  // With `verify`, it opens the snapshot anew, and reads each table whole to choose a sound copy.
  Result<std::shared_ptr<const SnapshotDatabase>> Open(const SnapshotRef& snapshot, bool verify);
  // Returns what `read(database, cached_only)` does. It must not refer to the caller's stack.
  template <typename Read>
  auto ReadFrom(const SnapshotRef& snapshot, Read read)
      -> std::invoke_result_t<Read, const SnapshotDatabase&, bool>;

  const SnapshotKeeper& keeper_;
  const Disk& slow_;
  const std::shared_ptr<rocksdb::Cache> cache_ = SnapshotDatabase::NewCache(kCacheBytes);
  Mutex open_mutex_;  // one snapshot is opened at a time; taken before mutex_
  std::weak_ptr<const SnapshotDatabase> last_verified_ GUARDED_BY(open_mutex_);
  Mutex mutex_;
  std::list<Opened> open_ GUARDED_BY(mutex_);  // the last used first
  HelperThreads readers_{"snapshot-read", kMostReaders};
};

}  // namespace hotrapfs::tiering
