#pragma once

#include <rocksdb/cache.h>
#include <rocksdb/version.h>

#include <memory>
#include <vector>

#if ROCKSDB_MAJOR >= 8
#include <rocksdb/advanced_cache.h>
#endif

// RocksDB 8 has another interface for caches than RocksDB 7. This hides the difference.
namespace hotrapfs::tiering {

// Hears what happens in a cache, on the thread that causes it.
class CacheObserver {
 public:
  using Priority = rocksdb::Cache::Priority;

  virtual ~CacheObserver() = default;

  virtual void OnLookup(bool hit) = 0;
  // Returns the priority that the block is to have.
  virtual Priority OnInsert(const rocksdb::Slice& key, Priority wanted) = 0;
  virtual void OnEvicted(const rocksdb::Slice& key, size_t charge) = 0;
};

// The observer does not hear of entries without a value, with which RocksDB only reserves memory.
std::shared_ptr<rocksdb::Cache> NewObservedCache(const rocksdb::LRUCacheOptions& options,
                                                 std::shared_ptr<CacheObserver> observer);

// A string's terminator would push a block of 4 KiB into the allocator's next size.
using CachedBytes = std::vector<char>;

// Bytes that do not fit are dropped.
void InsertBytes(rocksdb::Cache& cache, const rocksdb::Slice& key,
                 std::unique_ptr<CachedBytes> bytes, size_t charge);

}  // namespace hotrapfs::tiering
