#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include <array>
#include <atomic>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "base/mutex.h"
#include "base/status.h"
#include "base/units.h"
#include "tiering/database/row_changes.h"

namespace hotrapfs::tiering {

// The latest value of each row that small commits have changed, until RocksDB gets them together.
// A row written to RocksDB alone costs several times as much as one in a batch, and most commits
// change rows that the one before changed too: the directory, the superblock, the new inode.
//
// Thread-safe, but for one Drain at a time. Looking for a row that is not here seldom takes a lock.
class PendingRows {
 public:
  // About 200 new files, which RocksDB takes in under a millisecond.
  static constexpr size_t kDueBytes = 32 * kKiB;
  static constexpr size_t kCapacityBytes = 2 * kDueBytes;

  bool empty() const { return !pages_[0].used && !pages_[1].used; }
  // Whether there is enough for a Drain.
  bool due() const { return due_.load(std::memory_order_relaxed); }

  // False if there is no room. Readers see all of `commit` or none.
  bool TryAdd(const RowChanges& commit);
  // Gives `write` all that was added before the call, whole commits at a time and sorted by key,
  // and then forgets it. Others read and add meanwhile. After a failure the rows stay.
  using Writer = absl::FunctionRef<Status(std::span<const RowChange>)>;
  Status Drain(Writer write);

  // Whether the row exists, if it has a change here.
  std::optional<bool> Find(std::string_view key, std::string* value) const;
  // Copies the changes in [first, limit), in no order; an empty `limit` is no bound. Laid over
  // what had been written at the last call of `snapshot`, they give the range as of one commit.
  RowChanges Between(std::string_view first, std::string_view limit,
                     absl::FunctionRef<void()> snapshot) const;

 private:
  using Map = absl::flat_hash_map<std::string_view, std::optional<std::string_view>>;

  // Commits go to one page while the other is written.
  struct Page {
    static constexpr size_t kFilterWords = 256;
    static size_t WordOf(size_t hash) { return (hash >> 32) % kFilterWords; }
    static uint64_t BitOf(size_t hash) { return uint64_t{1} << (hash >> 58); }
    bool MayHave(size_t hash) const { return used && (filter[WordOf(hash)] & BitOf(hash)) != 0; }

    RowChanges changes{kCapacityBytes};
    Map latest;  // points into `changes`
    // These may be read without the lock.
    alignas(64) std::atomic<bool> used = false;
    alignas(64) std::array<std::atomic<uint64_t>, kFilterWords> filter{};  // a bit for each key
  };

  Status WritePage(Page& page, Writer write) EXCLUDES(mutex_);
  Page& Older() const EXCLUDES(mutex_);

  std::array<Page, 2> pages_;
  mutable Mutex mutex_;  // held to change anything, and to read what others may change
  Page* newer_ GUARDED_BY(mutex_) = pages_.data();
  Page* older_ GUARDED_BY(mutex_) = &pages_[1];
  std::atomic<bool> due_ = false;
  std::atomic<uint64_t> drain_steps_ = 0;  // swaps of the pages, and clearings
};

}  // namespace hotrapfs::tiering
