#include "tiering/database/database_options.h"

#include <rocksdb/filter_policy.h>
#include <rocksdb/listener.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <map>
#include <numeric>

#include "base/log.h"
#include "base/units.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

// RocksDB's own log would wear the fast disk and escape its budget. One line of it matters: that
// part of the write-ahead log could not be read.
class QuietLogger final : public rocksdb::Logger {
 public:
  QuietLogger() : Logger(rocksdb::InfoLogLevel::WARN_LEVEL) {}
  using Logger::Logv;
  void Logv(const char* format, va_list arguments) override {
    if (std::string_view(format).find("dropping %d bytes") == std::string_view::npos) return;
    std::array<char, 512> line{};
    std::vsnprintf(line.data(), line.size(), format, arguments);
    log::Warning("the log has a torn end, which is dropped: {}", Escaped(line.data()));
  }
};

// Passes RocksDB's events on as HHZS's hints: a compaction's inputs bound its output, so that much
// space is made free from the moment that it starts.
class HintListener final : public rocksdb::EventListener {
 public:
  explicit HintListener(const DatabaseSetup& setup)
      : ledger_(setup.ledger),
        on_objects_flushed_(setup.on_objects_flushed),
        on_damage_(setup.on_damage) {}

  void OnFlushCompleted(rocksdb::DB* /*db*/, const rocksdb::FlushJobInfo& job) override {
    if (job.cf_name == kFamilyNames[1]) on_objects_flushed_();
  }

  void OnCompactionBegin(rocksdb::DB* db, const rocksdb::CompactionJobInfo& job) override {
    uint64_t input_bytes = 0;
    for (const std::string& path : job.input_files) {
      uint64_t size = 0;
      if (db->GetEnv()->GetFileSize(path, &size).ok()) input_bytes += size;
    }
    ledger_.Update([&](SpaceUse& use) {
      use.compaction_bytes += demands_[job.job_id] = input_bytes;
      ++use.compactions;
    });
  }

  void OnCompactionCompleted(rocksdb::DB* /*db*/, const rocksdb::CompactionJobInfo& job) override {
    ledger_.Update([&](SpaceUse& use) {
      use.compaction_bytes -= demands_[job.job_id];
      demands_.erase(job.job_id);
    });
  }

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    log::Error("the metadata cannot be written: {}", FromRocks(*status).message());
    if (status->IsCorruption()) on_damage_(FromRocks(*status));
  }

 private:
  SpaceLedger& ledger_;
  const std::function<void()> on_objects_flushed_;
  const std::function<void(const Status&)> on_damage_;
  std::map<int, uint64_t> demands_;  // by job; guarded by the ledger's lock
};

// The memtable remembers where it last inserted for each value that this gives, and searches from
// there. Neighbourhoods share a fixed number of values, as each takes a few hundred bytes.
// Range deletes must not be used beside it: their list would be given the same hints.
class InsertHint final : public rocksdb::SliceTransform {
 public:
  explicit InsertHint(Neighbourhood neighbourhood) : neighbourhood_(neighbourhood) {
    std::iota(names_.begin(), names_.end(), 0);
  }

  const char* Name() const override { return "hotrapfs.InsertHint"; }

  bool InDomain(const rocksdb::Slice& key) const override {
    return !neighbourhood_(key.ToStringView()).empty();
  }

  rocksdb::Slice Transform(const rocksdb::Slice& key) const override {
    const size_t hash = std::hash<std::string_view>()(neighbourhood_(key.ToStringView()));
    return {reinterpret_cast<const char*>(&names_[hash % names_.size()]), sizeof(uint16_t)};
  }

 private:
  const Neighbourhood neighbourhood_;
  std::array<uint16_t, 256> names_{};
};

rocksdb::ColumnFamilyOptions RowOptions(const DatabaseSetup& setup, Neighbourhood neighbourhood) {
  const SpacePlan& plan = setup.ledger.plan();
  rocksdb::BlockBasedTableOptions table;
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  table.block_cache = setup.cache.block_cache();
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.optimize_filters_for_memory = true;
  // Indexes and filters come in pages that compete for the cache, so DRAM is bounded at any size.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.cache_index_and_filter_blocks = true;
  table.pin_top_level_index_and_filter = true;
  // Level 0's are few and small, and every lookup asks them.
  table.pin_l0_filter_and_index_blocks_in_cache = true;

  rocksdb::ColumnFamilyOptions options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  options.write_buffer_size = std::min(2 * plan.log_bytes, 16 * kMiB);
  options.max_write_buffer_number = 3;
  options.memtable_insert_with_hint_prefix_extractor = std::make_shared<InsertHint>(neighbourhood);
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  // Small tables and small compactions keep the space that a compaction borrows within the plan.
  options.target_file_size_base = std::clamp(plan.compaction_bytes / 16, 128 * kKiB, 16 * kMiB);
  options.max_compaction_bytes = plan.compaction_bytes * 3 / 4;
  options.max_bytes_for_level_base = std::min(plan.compaction_bytes / 2, 32 * kMiB);
  options.level_compaction_dynamic_level_bytes = true;
  options.ttl = 0;
  options.periodic_compaction_seconds = 0;
  return options;
}

rocksdb::ColumnFamilyOptions NewObjectOptions(const DatabaseSetup& setup) {
  rocksdb::ColumnFamilyOptions options;
  ConfigureObjectTables(options);
  options.write_buffer_size = std::min(setup.ledger.plan().bulk_bytes, 8 * kMiB);
  options.max_write_buffer_number = 3;
  options.disable_auto_compactions = true;  // the catalog takes each table over
  options.ttl = 0;
  return options;
}

}  // namespace

rocksdb::DBOptions InstanceOptions(const DatabaseSetup& setup) {
  const SpacePlan& plan = setup.ledger.plan();
  rocksdb::DBOptions options;
  options.env = setup.disk.env();
  options.create_if_missing = setup.create;
  options.create_missing_column_families = setup.create;
  options.info_log = std::make_shared<QuietLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.listeners = {std::make_shared<HintListener>(setup)};
  options.advise_random_on_open = false;  // the rows of a directory lie together
  options.manual_wal_flush = true;
  options.max_total_wal_size = plan.log_bytes;
  options.max_manifest_file_size = std::min(plan.unmetered_bytes, 64 * kMiB);
  options.writable_file_max_buffer_size = 256 * kKiB;
  options.compaction_readahead_size = kMiB;
  options.max_file_opening_threads = 4;
  options.max_background_flushes = 1;
  options.max_background_compactions = 1;
  // Writers take turns before they get here, so RocksDB need not spin waiting for them.
  options.allow_concurrent_memtable_write = false;
  options.enable_write_thread_adaptive_yield = false;
  // RALT shares these pools, and must not queue behind a job that waits for space.
  options.env->IncBackgroundThreadsIfNeeded(3, rocksdb::Env::LOW);
  options.env->IncBackgroundThreadsIfNeeded(2, rocksdb::Env::HIGH);
  return options;
}

std::vector<rocksdb::ColumnFamilyDescriptor> FamilyDescriptors(const DatabaseSetup& setup) {
  rocksdb::ColumnFamilyOptions catalog = RowOptions(setup, FirstByte);
  catalog.write_buffer_size = std::min<uint64_t>(catalog.write_buffer_size, 8 * kMiB);
  return {{std::string(kFamilyNames[0]), catalog},
          {std::string(kFamilyNames[1]), NewObjectOptions(setup)},
          {std::string(kFamilyNames[2]), RowOptions(setup, setup.row_neighbourhood)}};
}

}  // namespace hotrapfs::tiering
