#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "base/clock.h"
#include "tiering/cache/miss_cost.h"
#include "tiering/cache_options.h"
#include "tiering/object_id.h"

namespace rocksdb {
class Cache;
}

namespace hotrapfs::tiering::cache {

// RocksDB's LRU cache, holding both the metadata's blocks and the data blocks of object tables,
// wrapped so that its hits, misses and evictions can be seen. Thread-safe.
class BlockShare {
 public:
  enum class Kind { kMetadata, kData };

  // Blocks are named by a hash. Either function may be empty.
  struct Listener {
    std::function<void(Kind, uint64_t hash, float cost)> read;  // from a disk, about to be cached
    std::function<void(Kind, uint64_t hash, uint64_t charge)> evicted;
  };

  // With RocksDB's default settings.
  explicit BlockShare(uint64_t capacity_bytes);
  // The adaptive cache's share. Hot objects are kept as values there, so metadata, and data blocks
  // that have been hit, may push out nearly all other blocks. The capacity starts at `least_bytes`,
  // and is never set lower.
  BlockShare(uint64_t least_bytes, Listener listener, const Clock& clock);
  ~BlockShare();

  bool Find(uint64_t table, uint64_t offset, absl::FunctionRef<void(std::string_view)> use);
  void Admit(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier);
  std::shared_ptr<rocksdb::Cache> rocksdb_cache() const;

  // Evicts what no longer fits, except blocks that are in use.
  void SetCapacity(uint64_t bytes);
  CacheShareStats stats() const;

 private:
  class Observer;
  const std::shared_ptr<Observer> observer_;
  const std::shared_ptr<rocksdb::Cache> cache_;
};

}  // namespace hotrapfs::tiering::cache
