#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>

#include "objstore/basics/striped.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// For each small file that has been read, the one object that is its content, so that the next read
// needs no row. A shortcut takes a slot of 17 bytes, and lasts until the file's row changes or the
// kernel forgets the file. It also ends within an hour: reads that take it record no access time.
// Thread-safe.
class ReadShortcuts {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::hours kLongestLife{1};

  // Surrounds a commit, which must Drop its files first. No shortcut is added meanwhile, or from a
  // row that was read before the end. Only one may exist at a time.
  class Pause {
   public:
    explicit Pause(ReadShortcuts& shortcuts) : version_(shortcuts.version_) { ++version_; }
    ~Pause() { ++version_; }
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;

   private:
    std::atomic<uint64_t>& version_;
  };

  // The extent that is the whole file.
  std::optional<Extent> Find(InodeId id, Clock::time_point now);

  // Take the version, read the row, then Add it. That does nothing unless the file is one object.
  uint64_t version() const { return version_; }
  void Add(const Inode& file, uint64_t version);
  void Drop(InodeId id);

  uint64_t size();

 private:
  static constexpr int kSizeBits = 18;
  static_assert(kChunkBytes >> kSizeBits == 0);

  struct Shortcut {
    uint64_t object : 64 - kSizeBits;
    uint64_t size_bytes : kSizeBits;
  };
  struct Stripe {
    std::mutex mutex;
    absl::flat_hash_map<InodeId, Shortcut> shortcuts;
    Clock::time_point expiry;
  };

  Striped<Stripe> stripes_;
  std::atomic<uint64_t> version_ = 0;  // odd during a Pause
};

}  // namespace hotrapfs::objstore
