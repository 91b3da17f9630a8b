#pragma once

#include <absl/functional/function_ref.h>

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
  // `kinds` are the first bytes of the keys to keep.
  RowCache(DramCache& cache, std::string kinds) : cache_(cache), kinds_(std::move(kinds)) {}

  bool Covers(std::string_view key) const {
    return !key.empty() && key.size() <= DramCache::kMaxRowKeyBytes &&
           kinds_.find(key.front()) != std::string::npos;
  }

  // Returns whether the row exists. After a miss `read` says so, and sets `value`.
  Result<bool> Get(std::string_view key, std::string* value,
                   absl::FunctionRef<Result<bool>()> read) const {
    if (cache_.FindRow(key, [&](std::string_view cached) { *value = cached; })) return true;
    const uint64_t version = cache_.RowVersion(key);
    ASSIGN_OR_RETURN(const bool found, read());
    if (found) cache_.FillRow(key, *value, version);
    return found;
  }

  // For the one writer, once RocksDB has the change.
  void NoteWritten(const RowChange& change) const {
    if (!Covers(change.key)) return;
    change.value ? cache_.StoreRow(change.key, *change.value) : cache_.EraseRow(change.key);
  }

 private:
  DramCache& cache_;
  const std::string kinds_;
};

}  // namespace hotrapfs::tiering
