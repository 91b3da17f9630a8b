#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include <list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/counter.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/catalog/catalog.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {

// Fetches slow records that a reader has announced. Neighbours are joined into one request, and a
// background thread sends the requests one at a time. The reader's handle owns the memory, so it is
// the reader who keeps to a budget. Thread-safe.
class Prefetcher {
 public:
  Prefetcher(const Catalog& catalog, const Clock& clock);

  // See Engine::Prefetch. It expects, but leaves to the windows of a ReadAhead, the records that
  // `is_on_its_way` accepts, and small announcements that lie next to the ones before.
  PrefetchHandle Start(std::span<const ObjectId> ids,
                       absl::FunctionRef<bool(const StoredRecord&)> is_on_its_way);

  bool Expects(ObjectId id);
  // Waits for the record, and passes it to `use`. False if the caller must read it.
  bool Serve(ObjectId id, absl::FunctionRef<void(std::string_view)> use);
  // Whether some request takes in that byte of a table.
  bool Covers(uint64_t table, uint64_t offset);

  uint64_t fetched_bytes() const { return fetched_bytes_.value(); }

 private:
  // One request to the disk.
  struct Fetch {
    enum class State { kQueued, kReady, kFailed };

    std::vector<StoredRecord> records;      // in order of position
    std::shared_ptr<const TableFile> file;  // until it has been read
    std::vector<std::string> contents;      // of each record; constant once ready
    State state = State::kQueued;
  };
  using FetchRef = std::shared_ptr<Fetch>;
  struct Slot {
    FetchRef fetch;  // null if it is left to the windows
    size_t record = 0;
  };
  // What one handle owns.
  struct Batch {
    std::vector<FetchRef> fetches;
    absl::flat_hash_map<uint64_t, Slot> slots;  // by id
  };
  // The rest of the sector in which the last request ended. A stream's next request starts there,
  // and reading that sector again would make the disk seek back.
  struct Surplus {
    uint64_t table = 0;
    uint64_t offset = 0;
    std::string bytes;

    // Those from where `first` starts, if they end within it.
    std::string_view HeadOf(const StoredRecord& first) const;
  };

  std::shared_ptr<Batch> Plan(const IdSet& ids,
                              absl::FunctionRef<bool(const StoredRecord&)> is_on_its_way);
  // Notes a small announcement, and returns whether the one before in that table was near.
  bool FollowsOn(const StoredRecord& first);
  std::optional<Slot> Find(ObjectId id) const REQUIRES(mutex_);
  Worker::Delay Step();
  Status Read(Fetch& fetch);

  const Catalog& catalog_;
  Mutex mutex_;
  CondVar fetched_;
  std::list<std::weak_ptr<const Batch>> batches_ GUARDED_BY(mutex_);
  std::list<std::weak_ptr<Fetch>> queue_ GUARDED_BY(mutex_);
  std::list<std::weak_ptr<Fetch>> awaited_
      GUARDED_BY(mutex_);                                    // those of them that readers wait for
  std::list<StoredRecord> small_starts_ GUARDED_BY(mutex_);  // one for each table, newest first
  Surplus surplus_;                                          // the worker's own
  Counter fetched_bytes_;
  Worker worker_;
};

}  // namespace hotrapfs::tiering
