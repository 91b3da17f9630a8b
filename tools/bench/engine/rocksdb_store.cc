// Stock RocksDB, set up as the HotRAP paper's RocksDB-fat: levels 0 to 2 fill the fast size, and
// the rest lie on the slow disk. Its indexes and filters stay in memory, on top of the cache.
#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <atomic>
#include <thread>

#include "base/coding.h"
#include "base/units.h"
#include "tools/bench/engine/record_store.h"
#include "tools/bench/load/content.h"
#include "tools/bench/load/fatal.h"

namespace hotrapfs::bench {
namespace {

void Require(const rocksdb::Status& status) {
  if (!status.ok()) Fatal(status.ToString());
}

rocksdb::Options FatOptions(const StoreSpec& spec, bool tiered) {
  rocksdb::Options options;
  options.create_if_missing = true;
  // RocksDB counts level 0 as the size of level 1, and level 2 is ten times that.
  options.max_bytes_for_level_base = spec.fast_size_bytes / 12;
  options.write_buffer_size = options.max_bytes_for_level_base / 2;
  options.level0_file_num_compaction_trigger = 2;
  options.target_file_size_base = spec.fast_size_bytes / 32;
  options.max_write_buffer_number = 4;
  if (tiered) {
    options.db_paths = {{spec.fast_directory, spec.fast_size_bytes},
                        {spec.slow_directory, UINT64_MAX}};
  }
  options.max_background_jobs = 8;
  options.compression = rocksdb::kNoCompression;  // the records do not compress
  options.use_direct_reads = true;
  options.use_direct_io_for_flush_and_compaction = true;
  options.compaction_readahead_size = 2 * kMiB;
  options.info_log_level = rocksdb::InfoLogLevel::WARN_LEVEL;
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(spec.cache_bytes);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

class RocksDbStore final : public RecordStore {
 public:
  RocksDbStore(const StoreSpec& spec, bool tiered) : record_bytes_(spec.record_bytes) {
    rocksdb::DB* db = nullptr;
    Require(rocksdb::DB::Open(FatOptions(spec, tiered), spec.fast_directory, &db));
    db_.reset(db);
    const std::unique_ptr<rocksdb::Iterator> cursor(db_->NewIterator({}));
    cursor->SeekToLast();
    if (cursor->Valid()) next_key_ = Decoder(cursor->key().ToStringView()).BigEndian() + 1;
  }

  void Load(uint64_t records) override {
    const uint64_t batch = std::max<uint64_t>(1, 128 * kKiB / record_bytes_);
    rocksdb::WriteOptions unlogged;
    unlogged.disableWAL = true;
    while (next_key_ < records) Append(std::min(batch, records - next_key_), unlogged);
    Require(db_->Flush({}));
  }

  void Read(uint64_t key, std::span<char> out) override {
    rocksdb::PinnableSlice value;
    Require(db_->Get({}, db_->DefaultColumnFamily(), KeyBytes(key), &value));
    value.ToStringView().copy(out.data(), out.size());
  }

  void Update(uint64_t key) override {
    Require(db_->Put({}, KeyBytes(key), ThreadContent(key, record_bytes_)));
  }

  void Insert(uint64_t records) override { Append(records, {}); }

  void Settle() override {
    using Properties = rocksdb::DB::Properties;
    while (Property(Properties::kNumImmutableMemTable) + Property(Properties::kCompactionPending) +
               Property(Properties::kNumRunningCompactions) !=
           0) {
      if (Property(Properties::kBackgroundErrors) != 0) Fatal("a compaction of RocksDB failed");
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  }

  bool learns_from_reads() const override { return false; }

  void AddCounters(Figures& figures) const override {
    figures.Add("index_memory_bytes", Property(rocksdb::DB::Properties::kEstimateTableReadersMem));
  }

 private:
  static std::string KeyBytes(uint64_t key) {
    std::string bytes;
    PutBigEndian(bytes, key);
    return bytes;
  }

  void Append(uint64_t records, const rocksdb::WriteOptions& options) {
    rocksdb::WriteBatch batch;
    const uint64_t first = next_key_.fetch_add(records);
    for (uint64_t key = first; key < first + records; ++key) {
      Require(batch.Put(KeyBytes(key), ThreadContent(key, record_bytes_)));
    }
    Require(db_->Write(options, &batch));
  }

  uint64_t Property(const std::string& name) const {
    uint64_t value = 0;
    if (!db_->GetIntProperty(name, &value)) Fatal("RocksDB has no property " + name);
    return value;
  }

  const uint64_t record_bytes_;
  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<uint64_t> next_key_ = 0;
};

}  // namespace

std::unique_ptr<RecordStore> OpenRocksDb(const StoreSpec& spec, bool tiered) {
  return std::make_unique<RocksDbStore>(spec, tiered);
}

}  // namespace hotrapfs::bench
