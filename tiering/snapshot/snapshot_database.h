#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace rocksdb {
class Cache;
class ColumnFamilyHandle;
class DB;
}  // namespace rocksdb

namespace hotrapfs::tiering {

// Reads the rows of a snapshot where they lie. RocksDB can only read a set of tables as a database,
// so this makes one whose own files are in memory, and imports the tables as if by links. Nothing
// is written to either disk. Thread-safe.
class SnapshotDatabase {
 public:
  struct Table {
    Manifest::File file;
    std::string path;  // of the copy to read, in the slow directory
  };
  using Rows = std::vector<std::pair<std::string, std::string>>;

  static std::shared_ptr<rocksdb::Cache> NewCache(uint64_t bytes);
  static Result<std::unique_ptr<SnapshotDatabase>> Open(const Disk& slow,
                                                        const std::vector<Table>& tables,
                                                        std::shared_ptr<rocksdb::Cache> cache);
  ~SnapshotDatabase();

  // With `cached_only`, these give EWOULDBLOCK rather than touch the disk.
  Result<std::optional<std::string>> Get(std::string_view key, bool cached_only) const;
  // The first `count` rows in [first, limit). An empty limit is no bound.
  Result<Rows> Scan(std::string_view first, std::string_view limit, size_t count,
                    bool cached_only) const;

 private:
  SnapshotDatabase() = default;

  std::unique_ptr<rocksdb::Env> memory_;
  std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<rocksdb::DB> db_;
  std::unique_ptr<rocksdb::ColumnFamilyHandle> imported_;  // null if there are no tables
  rocksdb::ColumnFamilyHandle* rows_ = nullptr;
};

}  // namespace hotrapfs::tiering
