#pragma once

#include <atomic>
#include <string>

#include "base/coding.h"
#include "base/id_set.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/database/database.h"
#include "tiering/space/space_ledger.h"

namespace hotrapfs::tiering {

// The objects that must stay on the fast tier. Thread-safe.
class PinSet {
 public:
  // What one transaction does to the set.
  struct Change {
    void Pin(Database::Batch& batch, uint64_t id, uint32_t size_bytes) {
      std::string value;
      PutVarint(value, size_bytes);
      batch.Put(Family::kRows, NumberedKey(kPinPrefix, id), value);
      removed.Remove(id);
      added.Add(id);
      bytes += size_bytes;
    }
    void Unpin(Database::Batch& batch, uint64_t id, uint32_t size_bytes) {
      batch.Delete(Family::kRows, NumberedKey(kPinPrefix, id));
      added.Remove(id);
      removed.Add(id);
      bytes -= size_bytes;
    }

    IdSet added;
    IdSet removed;
    int64_t bytes = 0;
  };

  PinSet(SpaceLedger& ledger, Worker& fetcher) : ledger_(ledger), fetcher_(fetcher) {}

  Status Load(const Database& database) {
    Change all;
    RETURN_IF_ERROR(
        database.ScanNumbered(Family::kRows, kPinPrefix, [&](uint64_t id, std::string_view value) {
          all.added.Add(id);
          all.bytes += static_cast<int64_t>(Decoder(value).Varint());
          return Status();
        }));
    Apply(all);
    return {};
  }

  // Call once the change has committed.
  void Apply(const Change& change) {
    if (change.added.empty() && change.removed.empty()) return;
    const MutexLock lock(mutex_);
    (ids_ |= change.added) -= change.removed;
    NoteDisplaced();  // an unpin may make room for the others
    ledger_.Update([&](SpaceUse& use) {
      use.pinned_bytes =
          std::max<int64_t>(static_cast<int64_t>(use.pinned_bytes) + change.bytes, 0);
    });
  }

  // Some pinned objects may be on the slow tier alone. The fetcher gives it a moment, since
  // whoever pins by hand usually fetches too.
  void NoteDisplaced() {
    displaced_ = true;
    fetcher_.Wake(std::chrono::seconds(2));
  }
  bool TakeDisplaced() { return displaced_.exchange(false); }

  IdSet ids() const {
    const MutexLock lock(mutex_);
    return ids_;
  }

 private:
  SpaceLedger& ledger_;
  Worker& fetcher_;
  std::atomic<bool> displaced_ = false;
  mutable Mutex mutex_;
  IdSet ids_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
