#pragma once

#include <absl/functional/function_ref.h>

#include <array>
#include <atomic>
#include <string>
#include <string_view>
#include <utility>

#include "base/status.h"
#include "tiering/cache/dram_cache.h"
#include "tiering/database/row_changes.h"

namespace hotrapfs::tiering {

// Keeps some of the rows that RocksDB has in the DRAM cache. Thread-safe.
class RowCache {
 public:
  using Take = absl::FunctionRef<void(std::string_view key, std::string_view value)>;
  // Gives `take` each row in [first, last] that RocksDB has, or some of them.
  using Scan = absl::FunctionRef<void(std::string_view first, std::string_view last, Take take)>;

  // `kinds` are the first bytes of the keys to keep.
  RowCache(DramCache& cache, std::string kinds) : cache_(cache), kinds_(std::move(kinds)) {}

  bool Covers(std::string_view key) const {
    return !key.empty() && key.size() <= DramCache::kMaxRowKeyBytes &&
           kinds_.find(key.front()) != std::string::npos;
  }

  // Returns whether the row exists. After a miss `read` says so, and sets `value`.
  Result<bool> Get(std::string_view key, std::string* value,
                   absl::FunctionRef<Result<bool>()> read);
  // Call after a miss. Files that were made together are read together, and one scan gets their
  // rows for the price of a few lookups. So the second miss in a group brings in all of it.
  void ReadAround(std::string_view key, Scan scan);

  // For the one writer, once RocksDB has the change.
  void NoteWritten(const RowChange& change);

 private:
  // Of keys that differ only in their last five bits.
  static constexpr unsigned kGroupKeys = 32;

  bool IsSecondMiss(std::string_view first_of_group);

  DramCache& cache_;
  const std::string kinds_;
  // The groups of the latest misses, as hashes. The lowest bit says that one has been scanned.
  alignas(64) std::array<std::atomic<uint32_t>, 16> recent_groups_{};
};

}  // namespace hotrapfs::tiering
