#include "tiering/salvage/salvage.h"

#include <gtest/gtest.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <fstream>
#include <map>
#include <random>

#include "tests/support/bad_sector_file_system.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/salvage/bytes.h"

namespace hotrapfs::tiering {
namespace {

using test::BadSectorFileSystem;
using test::Must;
using Rows = std::map<std::string, std::string>;

constexpr size_t kSector = 4096;

// A real database, with tables laid out as a store's are. The parameter is their compression.
class SalvageTest : public testing::TestWithParam<rocksdb::CompressionType> {
 protected:
  static constexpr int kRows = 1500;
  static constexpr size_t kValueBytes = 60;
  // A sector holds parts of three blocks at most, and a block about 4 KiB of rows.
  static constexpr size_t kRowsNearSector = 4 * kSector / kValueBytes;

  SalvageTest() {
    rocksdb::BlockBasedTableOptions table;
    table.format_version = 5;
    table.checksum = rocksdb::kXXH3;
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
    table.partition_filters = true;
    table.metadata_block_size = 256;
    rocksdb::Options options;
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
    options.compression = GetParam();
    options.create_if_missing = true;
    options.disable_auto_compactions = true;
    rocksdb::DB* db = nullptr;
    Must(FromRocks(rocksdb::DB::Open(options, disk_.root(), &db)));
    db_.reset(db);
    rocksdb::ColumnFamilyHandle* family = nullptr;
    Must(FromRocks(db_->CreateColumnFamily(options, "rows", &family)));
    family_.reset(family);
  }

  static std::string Key(int i) { return fmt::format("key{:06}", i); }

  void Put(int i) { Put(i, test::RandomBytes(kValueBytes / 2, random_()).append(30, 'x')); }
  void Put(int i, const std::string& value) {
    rocksdb::WriteBatch batch;
    Must(FromRocks(batch.Put(Key(i), "of the other family")));
    Must(FromRocks(batch.Put(family_.get(), Key(i), written_[Key(i)] = value)));
    Must(FromRocks(db_->Write({}, &batch)));
  }
  void PutRange(int first, int limit) {
    for (int i = first; i < limit; ++i) Put(i);
  }
  void Delete(int i) {
    written_.erase(Key(i));
    Must(FromRocks(db_->Delete({}, family_.get(), Key(i))));
  }
  void Compact() { Must(FromRocks(db_->CompactRange({}, family_.get(), nullptr, nullptr))); }

  std::vector<SalvageFile> Files(std::string_view suffix) const {
    std::vector<SalvageFile> files;
    for (const std::string& name : Must(disk_.List(""))) {
      if (name.ends_with(suffix)) files.push_back({&disk_, name, std::stoull(name)});
    }
    return files;
  }
  SalvageFile Flush() {
    Must(FromRocks(db_->Flush({}, family_.get())));
    return Files(".sst").back();
  }
  std::string Contents(const SalvageFile& file) { return Must(disk_.ReadWhole(file.name)); }
  SalvageFile Copy(const SalvageFile& file, const std::string& contents,
                   const std::string& suffix = ".damaged") {
    std::ofstream(disk_.Path(file.name + suffix), std::ios::binary) << contents;
    return {&disk_, file.name + suffix, file.number};
  }
  static std::string Zeroed(std::string bytes, size_t offset, size_t size = kSector) {
    size = std::min(size, bytes.size() - offset);
    return bytes.replace(offset, size, size, '\0');
  }

  Rows Salvage(SalvageSources sources) {
    sources.family = family_->GetID();
    Rows rows;
    outcome_ = Must(SalvageFamily(sources, [&](std::string_view key, std::string_view value) {
      EXPECT_TRUE(rows.empty() || rows.rbegin()->first < key);
      rows.emplace(key, value);
      return Status();
    }));
    EXPECT_EQ(outcome_.rows, rows.size());
    return rows;
  }
  // How many rows are lost. The others must be right.
  size_t Loss(const SalvageSources& sources) {
    const Rows rows = Salvage(sources);
    EXPECT_TRUE(std::includes(written_.begin(), written_.end(), rows.begin(), rows.end()));
    return written_.size() - rows.size();
  }

  test::ScratchDirectory scratch_;
  std::shared_ptr<BadSectorFileSystem> file_system_ = std::make_shared<BadSectorFileSystem>();
  Disk disk_{scratch_.path(), file_system_};
  std::unique_ptr<rocksdb::DB> db_;
  std::unique_ptr<rocksdb::ColumnFamilyHandle> family_;
  std::mt19937_64 random_{15};
  Rows written_;
  SalvageOutcome outcome_;
};

TEST_P(SalvageTest, SoundFilesGiveTheNewestVersionOfEveryLiveRow) {
  for (int round = 0; round < 5; ++round) {
    if (round > 0) Flush();
    if (round == 2) Compact();
    for (int i = 0; i < 600; ++i) {
      const int row = static_cast<int>(random_() % 500) + 100 * round;
      random_() % 4 == 0 ? Delete(row) : Put(row);
    }
  }
  EXPECT_EQ(Loss({.tables = Files(".sst"), .logs = Files(".log")}), 0);
  EXPECT_EQ(Loss({.tables = Files(".sst"), .logs = {Files(".log").back()}}), 0);
  EXPECT_EQ(outcome_.lost_commits + outcome_.lost_ranges + outcome_.corrected_bits, 0);
  EXPECT_TRUE(outcome_.damaged_files.empty());
  const auto refuse = [](std::string_view, std::string_view) { return Status(ENOSPC); };
  EXPECT_EQ(SalvageFamily({.tables = Files(".sst")}, refuse).code(), ENOSPC);
}

TEST_P(SalvageTest, OneBitAnywhereInATableIsNoticedAndCostsNothing) {
  PutRange(0, 300);
  const SalvageFile table = Flush();
  const std::string sound = Contents(table);
  uint64_t corrected = 0;
  for (size_t trial = 0; trial < 200; ++trial) {
    const size_t back = trial < 53 ? trial : random_() % (trial < 120 ? 2000 : sound.size());
    SCOPED_TRACE(back);
    std::string bytes = sound;
    salvage::FlipBit(bytes, 8 * (sound.size() - 1 - back) + random_() % 8);
    const SalvageFile copy = Copy(table, bytes);
    ASSERT_EQ(Loss({.tables = {copy}}), 0);
    ASSERT_EQ(outcome_.lost_ranges, 0);
    ASSERT_EQ(outcome_.damaged_files, std::vector{disk_.Path(copy.name)});
    corrected += outcome_.corrected_bits;
    if (trial < 53) {
      ASSERT_EQ(Must(FamilyNameOfTable(disk_, copy.name)), "rows");
    }
  }
  EXPECT_GT(corrected, 40);
}

TEST_P(SalvageTest, ABadSectorCostsOnlyItsBlocksWhichTheFallbackSupplies) {
  PutRange(0, kRows);
  const SalvageFile table = Flush();
  const std::string sound = Contents(table);
  for (size_t offset = 0; offset < sound.size(); offset += kSector) {
    SCOPED_TRACE(offset);
    file_system_->Break(offset);
    const size_t loss = Loss({.tables = {table}});
    file_system_->Heal();
    ASSERT_LE(loss, kRowsNearSector);
    ASSERT_EQ(outcome_.damaged_files.size(), 1);
    ASSERT_TRUE(loss == 0 || outcome_.lost_ranges == 1);
    // The same again without the footer and the properties.
    const SalvageFile copy = Copy(table, Zeroed(sound, offset).substr(0, sound.size() - 600));
    ASSERT_EQ(Loss({.tables = {copy}}), loss);
    ASSERT_EQ(Loss({.tables = {copy}, .fallback = {table}}), 0);
  }
}

TEST_P(SalvageTest, ACutTableKeepsTheBlocksBeforeTheCut) {
  PutRange(0, kRows);
  const SalvageFile table = Flush();
  const std::string sound = Contents(table);
  for (int trial = 0; trial < 20; ++trial) {
    const size_t size = trial == 0 ? 0 : random_() % sound.size();
    const SalvageFile copy = Copy(table, sound.substr(0, size));
    const size_t loss = Loss({.tables = {copy}});
    ASSERT_LE(loss, kRows - kRows * size / sound.size() + kRowsNearSector) << size;
    ASSERT_TRUE(loss == 0 || outcome_.lost_ranges == 1) << size;
    ASSERT_EQ(Loss({.tables = {copy}, .fallback = {table}}), 0) << size;
  }
  EXPECT_EQ(FamilyNameOfTable(disk_, Copy(table, "").name).code(), EBADMSG);
  EXPECT_EQ(Loss({.tables = {{&disk_, "absent", 1}}}), kRows);
  EXPECT_EQ(outcome_.lost_ranges, 1);
}

TEST_P(SalvageTest, TheFallbackBringsNothingBackOutsideTheLostRanges) {
  PutRange(0, kRows);
  SalvageFile old = Flush();
  old = Copy(old, Contents(old), ".old");
  Delete(3);
  Put(4);
  Delete(kRows - 1);
  Compact();
  const SalvageFile table = Files(".sst").back();
  const std::string bytes = Contents(table);
  for (const size_t offset : {bytes.size() / 2, bytes.size() * 9 / 10}) {
    EXPECT_EQ(Loss({.tables = {Copy(table, Zeroed(bytes, offset, 16))}, .fallback = {old}}), 0);
  }
  EXPECT_EQ(Salvage({.missing = {{Key(10), Key(20)}}, .fallback = {old}}).size(), 10);
}

TEST_P(SalvageTest, TheFallbackOfTheSameDatabaseReplacesOlderSurvivors) {
  PutRange(0, 10);
  const SalvageFile first = Flush();
  const Rows older = written_;
  Put(1);
  Delete(2);
  const SalvageFile second = Flush();
  SalvageSources sources{.tables = {first}, .missing = {{}}, .fallback = {first, second}};
  EXPECT_EQ(Salvage(sources), older);
  sources.fallback_is_same_database = true;
  EXPECT_EQ(Salvage(sources), written_);
  sources.tables[0].number = 0;  // only the sequence numbers tell now
  Put(1);
  sources.logs = {Files(".log").back()};
  EXPECT_EQ(Salvage(sources), written_);
}

TEST_P(SalvageTest, OneBitAnywhereInALogCostsNothing) {
  PutRange(0, 100);
  Put(100, test::RandomBytes(70000, 1));
  Put(101);
  const SalvageFile log = Files(".log").back();
  const std::string sound = Contents(log);
  for (uint64_t trial = 0; trial < 200; ++trial) {
    const uint64_t bit = trial < 64 ? trial : random_() % (8 * sound.size());
    std::string bytes = sound;
    salvage::FlipBit(bytes, bit);
    ASSERT_EQ(Loss({.logs = {Copy(log, bytes)}}), 0) << bit;
    ASSERT_EQ(outcome_.corrected_bits, 1) << bit;
    ASSERT_EQ(outcome_.lost_commits, 0) << bit;
  }
}

TEST_P(SalvageTest, DamageInALogCostsOnlyTheCommitsThatItTouches) {
  PutRange(0, 700);
  const SalvageFile log = Files(".log").back();
  const std::string sound = Contents(log);
  for (int trial = 0; trial < 60; ++trial) {
    const size_t offset = trial < 2 ? 0 : random_() % (sound.size() - 2 * kSector);
    std::string bytes = sound;
    bytes[offset] = static_cast<char>(~bytes[offset]);
    if (trial % 2 == 0) bytes = Zeroed(sound, offset);
    const size_t loss = Loss({.logs = {Copy(log, bytes)}});
    ASSERT_LE(loss, trial % 2 == 0 ? kSector * 700 / sound.size() + 2 : 1) << offset;
    ASSERT_EQ(outcome_.lost_commits, loss > 0 ? 1 : 0) << offset;
  }
}

TEST_P(SalvageTest, ALogThatIsStoredAsAValueIsNotReplayed) {
  PutRange(0, 5);
  const SalvageFile log = Files(".log").back();
  const std::string stored = Contents(log);
  for (int i = 0; i < 5; ++i) Delete(i);
  const size_t offset = Contents(log).size();
  Put(10, stored);
  Put(11);
  EXPECT_EQ(Loss({.logs = {Copy(log, Zeroed(Contents(log), offset, 10))}}), 1);
  EXPECT_EQ(outcome_.lost_commits, 1);
}

TEST_P(SalvageTest, ATornTailIsALossOnlyIfTheNextLogShowsAGap) {
  PutRange(0, 10);
  const SalvageFile log = Files(".log").back();
  const std::string bytes = Contents(log);
  const SalvageFile torn = Copy(log, bytes.substr(0, bytes.size() - 9));
  EXPECT_EQ(Loss({.logs = {torn}}), 1);
  EXPECT_EQ(outcome_.lost_commits, 0);
  EXPECT_TRUE(outcome_.damaged_files.empty());
  Flush();
  Put(10);
  EXPECT_EQ(Loss({.logs = {Files(".log").back(), torn}}), 1);
  EXPECT_EQ(outcome_.lost_commits, 1);
  EXPECT_EQ(outcome_.damaged_files, std::vector{disk_.Path(torn.name)});
}

INSTANTIATE_TEST_SUITE_P(Blocks, SalvageTest,
                         testing::Values(rocksdb::kNoCompression, rocksdb::kLZ4Compression));

}  // namespace
}  // namespace hotrapfs::tiering
