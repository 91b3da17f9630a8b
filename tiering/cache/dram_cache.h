#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "base/clock.h"
#include "tiering/cache_options.h"
#include "tiering/object_id.h"
#include "tiering/record_pointer.h"

namespace rocksdb {
class Cache;
}

namespace hotrapfs::tiering {

// The DRAM tier. Three kinds of entry share one budget:
//
//   values    whole objects, decoded, and rows
//   pointers  where an object's record lies
//   blocks    runs of records as they lie in a table, and RocksDB's blocks of metadata
//
// Thread-safe. Finding a value or a pointer takes no lock. Bytes passed to a `Use` are valid only
// until it returns, and it must neither block nor call the cache.
class DramCache {
 public:
  using Use = absl::FunctionRef<void(std::string_view)>;

  static constexpr size_t kMaxRowKeyBytes = 15;

  struct Found {
    bool hit = false;  // `use` was called
    std::optional<RecordPointer> pointer;
  };

  static std::unique_ptr<DramCache> Create(const CacheOptions& options, const Clock& clock);
  virtual ~DramCache() = default;

  // Objects never change, so a value is never stale. A pointer may be: the caller checks that its
  // table still holds the object.
  virtual Found FindObject(ObjectId id, Use use) = 0;
  // Call it once a read is certain to go to the disk. If it returns false, the cache has counted
  // the miss, and the caller must admit neither the object nor its block.
  virtual bool WantsObject(ObjectId id, uint32_t size_bytes, Tier tier) = 0;
  // Reports a read that FindObject could not serve. `bytes` is the whole object, or empty if only
  // a part was read. Sweeps are not reported. Call it on the thread that missed.
  virtual void AdmitObject(ObjectId id, std::string_view bytes, const RecordPointer& pointer,
                           Tier tier) = 0;

  // Rows change. A reader that misses takes RowVersion, reads the database, and calls FillRow,
  // which does nothing if the row may have been written in between. The one writer calls StoreRow
  // or EraseRow after the database has the change. Only reads bring a row into the cache.
  virtual bool FindRow(std::string_view key, Use use) = 0;
  virtual uint64_t RowVersion(std::string_view key) const = 0;
  virtual void FillRow(std::string_view key, std::string_view value, uint64_t version) = 0;
  virtual void StoreRow(std::string_view key, std::string_view value) = 0;
  virtual void EraseRow(std::string_view key) = 0;

  // Data blocks of object tables. They share block_cache() with the metadata's blocks.
  virtual bool FindBlock(uint64_t table, uint64_t offset, Use use) = 0;
  virtual void AdmitBlock(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier) = 0;
  // The same for a part of a fast object. A full cache may refuse it, as it may a whole one.
  virtual void OfferPart(uint64_t table, uint64_t offset, std::string_view bytes) = 0;
  // For RocksDB, which must be closed before this cache is destroyed.
  virtual std::shared_ptr<rocksdb::Cache> block_cache() = 0;

  // Does now what the background thread would do soon. For tests and benchmarks.
  virtual void Settle() = 0;

  virtual CacheStats stats() const = 0;
};

}  // namespace hotrapfs::tiering
