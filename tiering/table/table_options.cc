#include "tiering/table/table_options.h"

#include <rocksdb/filter_policy.h>
#include <rocksdb/options.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table.h>

#include <climits>

#include "base/blocking.h"
#include "base/coding.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/table/table_format.h"

namespace hotrapfs::tiering {
namespace {

// RocksDB's block format, version 5, with whole keys and one restart point. An entry is three
// varints (0, key length, value length), the key and 8 bytes of sequence number, then the value.
// A block ends with its restart point, their count, a compression type and a checksum.
constexpr uint64_t kBytesBeforeValueLength = 2;
constexpr uint64_t kInternalKeyBytes = 16;
constexpr uint64_t kBlockTrailerBytes = 4 + 4 + 1 + 4;

class IndexCollector final : public rocksdb::TablePropertiesCollector {
 public:
  const char* Name() const override { return "hotrapfs.IndexCollector"; }

  rocksdb::Status AddUserKey(const rocksdb::Slice& key, const rocksdb::Slice& value,
                             rocksdb::EntryType /*type*/, rocksdb::SequenceNumber /*sequence*/,
                             uint64_t block_offset) override {
    const bool starts_block = index_.empty() || block_offset != block_offset_;
    // Should a later RocksDB lay blocks out differently, no table may be made with a wrong index.
    if (starts_block && !index_.empty() && block_offset != end_ + kBlockTrailerBytes)
      sound_ = false;
    if (starts_block) end_ = block_offset_ = block_offset;
    end_ += kBytesBeforeValueLength + VarintLength(value.size()) + kInternalKeyBytes;
    const ObjectId id{Decoder(key.ToStringView()).BigEndian()};
    index_.push_back(DescribeRecord(id, value.ToStringView(), end_, Tier::kFast));
    index_.back().starts_block = starts_block;
    end_ += value.size();
    return rocksdb::Status::OK();
  }

  rocksdb::Status Finish(rocksdb::UserCollectedProperties* properties) override {
    if (sound_) properties->emplace(kIndexProperty, EncodeIndex(index_));
    return rocksdb::Status::OK();
  }

  rocksdb::UserCollectedProperties GetReadableProperties() const override { return {}; }

 private:
  Index index_;
  uint64_t block_offset_ = 0;
  uint64_t end_ = 0;
  bool sound_ = true;
};

class IndexCollectorFactory final : public rocksdb::TablePropertiesCollectorFactory {
 public:
  const char* Name() const override { return "hotrapfs.IndexCollectorFactory"; }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(Context /*context*/) override {
    return new IndexCollector;
  }
};

rocksdb::Options ReaderOptions(const Disk& disk) {
  rocksdb::Options options;
  options.env = disk.env();
  ConfigureObjectTables(options);
  return options;
}

}  // namespace

void ConfigureObjectTables(rocksdb::ColumnFamilyOptions& options) {
  rocksdb::BlockBasedTableOptions table;
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  table.no_block_cache = true;
  table.use_delta_encoding = false;
  table.block_restart_interval = INT_MAX;
  table.block_size = 4096;
  table.block_size_deviation = 99;  // a record that does not fit starts a block of its own
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kNoCompression;
  options.table_properties_collector_factories = {std::make_shared<IndexCollectorFactory>()};
}

Result<Index> ReadIndexFromRocksDbTable(const Disk& disk, std::string_view name) {
  AboutToBlock();
  rocksdb::SstFileReader reader(ReaderOptions(disk));
  RETURN_IF_ERROR(FromRocks(reader.Open(disk.Path(name))));
  const auto properties = reader.GetTableProperties();
  const auto found = properties->user_collected_properties.find(std::string(kIndexProperty));
  if (found == properties->user_collected_properties.end() || found->second.empty()) {
    return Error(EBADMSG, "the table {} has no index", name);
  }
  return DecodeIndex(found->second);
}

Status VerifyTableFile(const Disk& disk, std::string_view name) {
  // VerifyChecksum passes over the pages of a filter. Opening a table with a filter policy reads
  // them.
  rocksdb::BlockBasedTableOptions table;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  rocksdb::Options options = ReaderOptions(disk);
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocksdb::SstFileReader reader(options);
  RETURN_IF_ERROR(FromRocks(reader.Open(disk.Path(name))));
  return FromRocks(reader.VerifyChecksum());
}

}  // namespace hotrapfs::tiering
