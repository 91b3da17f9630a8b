#include "tiering/snapshot/snapshot_database.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table.h>

#include "tiering/database/database.h"
#include "tiering/database/silent_logger.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/snapshot/linking_file_system.h"

namespace hotrapfs::tiering {
namespace {

// Directories of the file system in memory.
constexpr const char* kLinkedTables = "/tables";
constexpr const char* kSnapshotDatabase = "/database";

// An import reads the first and the last key of each table, and aborts the process if it cannot. So
// they are read here first, and the file system remembers those blocks.
Status ReadBothEnds(rocksdb::Env* env, const std::string& path) {
  rocksdb::BlockBasedTableOptions table;
  table.no_block_cache = true;
  rocksdb::Options options;
  options.env = env;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocksdb::SstFileReader reader(options);
  RETURN_IF_ERROR(FromRocks(reader.Open(path)));
  rocksdb::ReadOptions reads;
  reads.max_skippable_internal_keys = 1;  // or it would go on past the deleted rows
  for (const bool first : {true, false}) {
    const std::unique_ptr<rocksdb::Iterator> end(reader.NewIterator(reads));
    first ? end->SeekToFirst() : end->SeekToLast();
    if (!end->status().IsIncomplete()) RETURN_IF_ERROR(FromRocks(end->status()));
  }
  return {};
}

// It has no filter policy, since opening a table would then read all of its filter.
rocksdb::Options BrowsingOptions(rocksdb::Env* env, std::shared_ptr<rocksdb::Cache> cache) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = std::move(cache);
  table.cache_index_and_filter_blocks = true;

  rocksdb::Options options;
  options.env = env;
  options.create_if_missing = true;
  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.disable_auto_compactions = true;
  options.write_buffer_size = 64 * kKiB;
  options.advise_random_on_open = false;  // the rows of a directory lie together
  options.max_open_files = 64;
  options.table_cache_numshardbits = 0;
  options.max_file_opening_threads = 1;
  options.skip_stats_update_on_db_open = true;
  return options;
}

rocksdb::ReadOptions BrowsingReads(bool cached_only) {
  rocksdb::ReadOptions options;
  if (cached_only) options.read_tier = rocksdb::kBlockCacheTier;
  return options;
}

Status FromBrowsing(const rocksdb::Status& status) {
  return status.IsIncomplete() ? Status(EWOULDBLOCK) : FromRocks(status);
}

}  // namespace

std::shared_ptr<rocksdb::Cache> SnapshotDatabase::NewCache(uint64_t bytes) {
  return rocksdb::NewLRUCache(bytes, /*num_shard_bits=*/2);
}

Result<std::unique_ptr<SnapshotDatabase>> SnapshotDatabase::Open(
    const Disk& slow, const std::vector<Table>& tables, std::shared_ptr<rocksdb::Cache> cache) {
  std::unique_ptr<SnapshotDatabase> self(new SnapshotDatabase);
  self->memory_.reset(rocksdb::NewMemEnv(rocksdb::Env::Default()));
  const auto links = std::make_shared<LinkingFileSystem>(self->memory_->GetFileSystem(), slow);
  self->env_ = rocksdb::NewCompositeEnv(links);
  std::vector<Manifest::File> files;
  for (const Table& table : tables) {
    const std::string path = PathIn(kLinkedTables, table.file.name);
    links->AddLink(path, {table.path, table.file.size_bytes});
    RETURN_IF_ERROR(ReadBothEnds(self->env_.get(), path));
    files.push_back(table.file);
  }

  const rocksdb::Options options = BrowsingOptions(self->env_.get(), std::move(cache));
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(FromRocks(rocksdb::DB::Open(options, kSnapshotDatabase, &db)));
  self->db_.reset(db);
  self->rows_ = db->DefaultColumnFamily();
  if (tables.empty()) return self;

  self->rows_ = nullptr;
  RETURN_IF_ERROR(FromRocks(db->CreateColumnFamilyWithImport(
      options, std::string(kFamilyNames.back()), {.move_files = true},
      ImportDescription(kLinkedTables, files), &self->rows_)));
  self->imported_.reset(self->rows_);
  links->StopRemembering();
  return self;
}

SnapshotDatabase::~SnapshotDatabase() = default;

Result<std::optional<std::string>> SnapshotDatabase::Get(std::string_view key,
                                                         bool cached_only) const {
  std::string value;
  const rocksdb::Status status = db_->Get(BrowsingReads(cached_only), rows_, key, &value);
  if (status.IsNotFound()) return std::nullopt;
  RETURN_IF_ERROR(FromBrowsing(status));
  return value;
}

Result<SnapshotDatabase::Rows> SnapshotDatabase::Scan(std::string_view first,
                                                      std::string_view limit, size_t count,
                                                      bool cached_only) const {
  const rocksdb::Slice upper(limit);
  rocksdb::ReadOptions options = BrowsingReads(cached_only);
  if (!limit.empty()) options.iterate_upper_bound = &upper;
  const std::unique_ptr<rocksdb::Iterator> next(db_->NewIterator(options, rows_));
  Rows rows;
  for (next->Seek(first); next->Valid() && rows.size() < count; next->Next()) {
    rows.emplace_back(next->key().ToString(), next->value().ToString());
  }
  RETURN_IF_ERROR(FromBrowsing(next->status()));
  return rows;
}

}  // namespace hotrapfs::tiering
