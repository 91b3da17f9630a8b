#pragma once

#include <absl/container/flat_hash_map.h>

#include <chrono>
#include <cstdint>
#include <optional>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/write_version.h"
#include "objstore/basics/striped.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// A cache from each small file that has been read to the one object that holds its content, so that
// the next read needs no row. A shortcut takes a slot of 25 bytes. It lasts until the file's row
// changes or the kernel forgets the file, and at most an hour, because a read that uses it does not
// update the access time. Thread-safe.
class ReadShortcuts {
 public:
  static constexpr std::chrono::hours kLongestLife{1};

  // Keeps stale shortcuts out during a commit: begin, Drop the changed files, then commit. Add
  // ignores any row that was read before the scope ended.
  WriteVersion::Scope BeginCommit() { return WriteVersion::Scope(version_); }

  // The extent that is the whole file.
  std::optional<Extent> Find(InodeId id, Instant now);

  // Take the version, read the row, then Add it. That does nothing unless the file is one object.
  uint64_t version() const { return version_.value(); }
  void Add(const Inode& file, uint64_t version);
  void Drop(InodeId id);

  uint64_t size();

 private:
  static constexpr int kSizeBits = 18;
  static_assert(kChunkBytes >> kSizeBits == 0);

  struct Shortcut {
    uint64_t object : 64 - kSizeBits;
    uint64_t size_bytes : kSizeBits;
    Fingerprint fingerprint;

    Extent extent() const { return Extent::WholeOf({ObjectId{object}, fingerprint}, size_bytes); }
  };
  struct Stripe {
    Mutex mutex;
    absl::flat_hash_map<InodeId, Shortcut> shortcuts GUARDED_BY(mutex);
    Instant expiry GUARDED_BY(mutex);
  };

  Striped<Stripe> stripes_;
  WriteVersion version_;
};

}  // namespace hotrapfs::objstore
