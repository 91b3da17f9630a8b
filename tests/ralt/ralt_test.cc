// The whole table, on real RocksDB.
#include "ralt/ralt.h"

#include <gtest/gtest.h>
#include <rocksdb/env.h>

#include <atomic>
#include <chrono>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <random>

#include "base/coding.h"
#include "base/manual_clock.h"
#include "base/units.h"
#include "ralt/format.h"
#include "ralt/page_table.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"

namespace hotrapfs::ralt {
namespace {

// A disk on which new files can be refused, or made to wait.
class TroubledEnv : public rocksdb::EnvWrapper {
 public:
  TroubledEnv() : EnvWrapper(Default()) {}

  rocksdb::Status NewWritableFile(const std::string& name,
                                  std::unique_ptr<rocksdb::WritableFile>* file,
                                  const rocksdb::EnvOptions& options) override {
    ++attempts;
    stalled.wait(true);
    return full ? rocksdb::Status::NoSpace() : target()->NewWritableFile(name, file, options);
  }

  std::atomic<bool> full = false;
  std::atomic<bool> stalled = false;
  std::atomic<int> attempts = 0;
};

IdSet Keys(uint64_t first, uint64_t limit) {
  IdSet keys;
  keys.AddRange(first, limit);
  return keys;
}

class RaltTest : public ::testing::Test {
 protected:
  static constexpr uint64_t kFastSize = 16 * kMiB;
  static constexpr uint64_t kCapacity = kFastSize / 10 * 7;

  RaltTest() { Reopen(); }

  void Reopen() {
    ralt_.reset();
    ralt_ = Ralt::Open(
        {.directory = directory_, .env = &env_, .fast_size_bytes = kFastSize, .clock = &clock_});
    ralt_->SetTierSizes(kCapacity, 10 * kFastSize);
  }

  void ReadEach(uint64_t first, uint64_t limit, int times, Access access = Access::kSlow) {
    for (int pass = 0; pass < times; ++pass) {
      for (uint64_t key = first; key < limit; ++key) ralt_->LogAccess(key, size_, access);
      ralt_->Drain();
    }
  }

  // Reads as a store would whose fast tier holds just the admitted keys. Returns the share of
  // misses.
  template <typename Pick>
  double Misses(uint64_t fast_sizes, Pick pick) {
    const uint64_t reads = fast_sizes * kFastSize / size_;
    uint64_t misses = 0;
    for (uint64_t i = 1; i <= reads; ++i) {
      const uint64_t key = pick();
      const bool hot = ralt_->HeatOf(key) != Heat::kCold;
      misses += hot ? 0 : 1;
      ralt_->LogAccess(key, size_, hot ? Access::kFast : Access::kSlow);
      if (i % (kFastSize / size_ / 32) == 0) ralt_->Drain();
    }
    return static_cast<double>(misses) / reads;
  }

  uint64_t key_count() const { return 10 * kFastSize / size_; }
  // Every twentieth key, half of the fast size in all, gets 95% of the reads.
  auto Hotspot(uint64_t shift) {
    return [this, shift] {
      const uint64_t key = random_() % key_count();
      return random_() % 20 == 0 ? key : key / 20 * 20 + shift;
    };
  }
  IdSet AllHot() const { return ralt_->HotKeys(0, UINT64_MAX); }

  test::ScratchDirectory scratch_;
  std::string directory_ = scratch_.path() + "/ralt";
  TroubledEnv env_;
  ManualClock clock_;
  std::unique_ptr<Ralt> ralt_;
  uint32_t size_ = 4 * kKiB;
  std::mt19937_64 random_{1};
};

TEST_F(RaltTest, AFewRereadKeysTurnHotWithoutBeingAsked) {
  for (const uint64_t key : {1, 2, 3, 2}) ralt_->LogAccess(key, 100, Access::kSlow);
  for (const uint64_t key : {4, 5, 4}) ralt_->LogAccess(key, 1000, Access::kFast);
  ralt_->LogAccess(6, 10, Access::kProven);
  clock_.Advance(std::chrono::seconds(1));
  ASSERT_TRUE(test::Eventually([&] { return ralt_->IsHot(6); }));
  EXPECT_EQ(AllHot().ToVector(), (std::vector<uint64_t>{2, 4, 6}));
  EXPECT_EQ(ralt_->HotBytes(0, 7), 1110);
  EXPECT_EQ(ralt_->RecentKeys(2, 6), Keys(2, 6));
}

TEST_F(RaltTest, HotKeysAndFirstReadsSurviveARemount) {
  ReadEach(0, 20, 2);
  ReadEach(5000, 5020, 1);
  Reopen();
  EXPECT_EQ(AllHot(), Keys(0, 20));
  EXPECT_EQ(ralt_->stats().hot_bytes, 20 * size_);
  EXPECT_EQ(ralt_->RecentKeys(10, 5010), Keys(10, 20) | Keys(5000, 5010));
  ReadEach(5000, 5020, 1);
  EXPECT_EQ(AllHot(), Keys(0, 20) | Keys(5000, 5020));
}

TEST_F(RaltTest, MostOfTheHotSetSurvivesACrash) {
  Misses(10, Hotspot(0));
  ralt_->Drain();
  const IdSet hot = AllHot();
  const std::string image = scratch_.path() + "/image";
  std::filesystem::copy(directory_, image);
  directory_ = image;
  Reopen();
  EXPECT_GT(AllHot().CountCommon(hot), hot.size() * 0.9);
}

TEST_F(RaltTest, ForgottenKeysCoolAtOnceAndLoseTheirHistory) {
  ReadEach(0, 20, 3);
  Reopen();
  ralt_->LogAccess(0, size_, Access::kProven);
  ralt_->Forget(Keys(0, 10));
  EXPECT_EQ(AllHot(), Keys(10, 20));
  ralt_->LogAccess(1, size_, Access::kFast);
  ralt_->LogAccess(2, size_, Access::kProven);
  ralt_->Drain();
  EXPECT_EQ(AllHot(), Keys(2, 3) | Keys(10, 20));
  Reopen();
  EXPECT_EQ(AllHot(), Keys(2, 3) | Keys(10, 20));
  EXPECT_EQ(ralt_->RecentKeys(0, 10), Keys(1, 3));
}

TEST_F(RaltTest, ForgettingKeysThatWereNeverReadWritesNothing) {
  ReadEach(0, 20, 2);
  Reopen();
  const int attempts = env_.attempts;
  ralt_->Forget(Keys(20, 1'000'000));
  ralt_.reset();
  EXPECT_EQ(env_.attempts, attempts);
}

TEST_F(RaltTest, MergingLeavesNothingOfForgottenKeys) {
  const auto table = test::Must(PageTable::Open(
      {.directory = scratch_.path() + "/other", .fast_size_bytes = kFastSize, .clock = &clock_}));
  const auto write = [&](uint64_t page, const AccessSummary& summary) {
    std::string summaries;
    for (uint64_t key = 0; key < kPageKeys; ++key) AppendSummary(summaries, key, summary);
    ASSERT_OK(table->Write({{page, summaries}}, EncodeState({}), ""));
    ASSERT_OK(table->CompactIfDue(kPageKeys));
  };
  for (uint64_t page = 0; page < 40; ++page) {
    write(page, {.size_bytes = 100, .score = 1});
    if (page > 0) write(page - 1, {});
  }
  EXPECT_LT(table->DiskBytes(), 10 * kPageKeys * kSummaryBytes);
  EXPECT_EQ(test::Must(table->ReadPage(20)), "");
  EXPECT_EQ(test::Must(table->ReadPage(39)).size(), kPageKeys * kSummaryBytes);
}

TEST_F(RaltTest, AnHeirIsAsHotAsItsPredecessorAlsoAfterThatIsForgotten) {
  ReadEach(0, 2, 2);
  ralt_->LogHeir(100, size_, 0, /*counts_as_use=*/false);
  ralt_->LogBequest(1);
  ralt_->Forget(Keys(0, 2));
  ralt_->LogHeir(101, size_, 1, /*counts_as_use=*/false);
  ralt_->LogHeir(102, size_, 2, /*counts_as_use=*/true);
  Reopen();
  EXPECT_EQ(AllHot(), Keys(100, 102));
}

TEST_F(RaltTest, PassesAddUpAcrossPausesRemountsAndHeirs) {
  ReadEach(0, 200, 1, Access::kSwept);
  clock_.Advance(std::chrono::hours(5));
  ReadEach(0, 200, 1, Access::kSwept);
  ralt_->LogHeir(200, size_, 0, /*counts_as_use=*/false);
  Reopen();
  EXPECT_TRUE(AllHot().empty());
  ReadEach(1, 201, 1, Access::kSwept);
  EXPECT_EQ(AllHot(), Keys(1, 201));
}

TEST_F(RaltTest, TheFirstReadsOfASweepAreTakenBack) {
  ralt_->SetSpareBytes(kFastSize);
  ReadEach(0, 64, 1);
  EXPECT_EQ(ralt_->KeysOnTrial(), Keys(0, 64));
  ReadEach(64, 100, 1, Access::kSwept);
  EXPECT_TRUE(ralt_->KeysOnTrial().empty());
}

TEST_F(RaltTest, TheHotSetOfAVersion1TableIsKept) {
  ralt_.reset();
  {
    // Key 5 is hot and key 6 is not. Both have 100 bytes.
    std::string page;
    for (const uint64_t flags_and_place : {0x8005, 0x0006}) {
      PutBigEndian(page, flags_and_place, 2);
      PutBigEndian(page, 100, 2);
      page.append(7, '\1');
    }
    const auto table = test::Must(PageTable::Open({.directory = directory_}));
    ASSERT_OK(table->Write({{0, page}}, "\1", ""));
  }
  for (int mount = 0; mount < 2; ++mount) {
    Reopen();
    EXPECT_EQ(AllHot(), Keys(5, 6));
    EXPECT_EQ(ralt_->stats().hot_bytes, 100);
    EXPECT_EQ(ralt_->stats().resets, 0);
  }
}

TEST_F(RaltTest, LearnsAHotspotAndFollowsItWhenItMoves) {
  Misses(5, Hotspot(0));
  EXPECT_LT(Misses(3, Hotspot(0)), 0.055);
  Misses(7, Hotspot(1));
  EXPECT_LT(Misses(3, Hotspot(1)), 0.055);
  const Stats stats = ralt_->stats();
  EXPECT_LE(stats.hot_bytes, stats.hot_limit_bytes);
  EXPECT_LE(stats.physical_bytes, stats.physical_limit_bytes);
  EXPECT_LT(stats.memory_bytes, 4 * stats.hot_keys);
  EXPECT_EQ(stats.resets, 0);
}

TEST_F(RaltTest, ColdKeysThatCameInWithAHotSetCoolOnceItHasArrived) {
  Misses(11, Hotspot(0));
  EXPECT_NEAR(ralt_->stats().hot_bytes, kFastSize * 0.5, kFastSize * 0.04);
}

TEST_F(RaltTest, ZipfReadsComeNearTheBestPlacement) {
  std::vector<double> weights(key_count());
  for (size_t rank = 0; rank < weights.size(); ++rank) weights[rank] = std::pow(rank + 1, -0.99);
  std::discrete_distribution<uint64_t> zipf(weights.begin(), weights.end());
  const std::vector<double> chances = zipf.probabilities();
  const double best = std::accumulate(chances.begin() + kCapacity / size_, chances.end(), 0.0);
  Misses(15, [&] { return zipf(random_); });
  EXPECT_LT(Misses(3, [&] { return zipf(random_); }), best + 0.07);
}

TEST_F(RaltTest, HotSetShrinksWithTheCapacityAndWhenReadsTurnUniform) {
  Misses(6, Hotspot(0));
  ralt_->SetTierSizes(kFastSize / 4, 10 * kFastSize);
  clock_.Advance(std::chrono::seconds(1));
  ASSERT_TRUE(test::Eventually([&] { return ralt_->stats().hot_bytes <= kFastSize / 4; }));
  EXPECT_GT(ralt_->stats().hot_bytes, kFastSize / 8);
  EXPECT_GT(ralt_->stats().hot_bytes + ralt_->stats().trial_bytes, kFastSize / 5);
  ralt_->SetTierSizes(kCapacity, 10 * kFastSize);
  Misses(20, [&] { return random_() % key_count(); });
  EXPECT_LT(ralt_->stats().hot_bytes, kFastSize / 5);
}

TEST_F(RaltTest, TinyObjectsKeepTheTableAndItsDemandWithinFifteenPercent) {
  size_ = 200;
  for (int round = 0; round < 8; ++round) {
    Misses(1, Hotspot(0));
    ralt_->Drain();
    EXPECT_LT(test::DiskUsage(directory_) + ralt_->DemandBytes(), kFastSize * 0.15);
  }
  EXPECT_GT(ralt_->stats().hot_bytes, kFastSize * 0.45);
}

TEST_F(RaltTest, ADamagedFileCostsOnlyTheHistory) {
  for (const char* damaged : {".sst", "MANIFEST", "CURRENT"}) {
    ReadEach(0, 20, 2, Access::kFast);
    ralt_.reset();
    for (const auto& file : std::filesystem::directory_iterator(directory_)) {
      if (file.path().filename().string().find(damaged) == std::string::npos) continue;
      std::fstream(file.path()) << "not what was written";
    }
    Reopen();
    EXPECT_EQ(ralt_->stats().resets, 1) << damaged;
    EXPECT_TRUE(AllHot().empty());
    ReadEach(100, 120, 2);
    Reopen();
    EXPECT_EQ(AllHot(), Keys(100, 120));
  }
}

TEST_F(RaltTest, OnAFullDiskTheHotSetCarriesOnAndIsSavedOnceThereIsRoom) {
  ReadEach(0, 20, 2);
  env_.full = true;
  for (uint64_t first = 1000; first < 20'000; first += 100) ReadEach(first, first + 100, 1);
  EXPECT_GT(ralt_->stats().resets, 0);
  EXPECT_LT(ralt_->stats().resets, 12) << "it must back off";
  ReadEach(20, 40, 3);
  EXPECT_EQ(AllHot(), Keys(0, 40));

  env_.full = false;
  clock_.Advance(std::chrono::seconds(1));
  ralt_->Drain();
  ASSERT_TRUE(std::filesystem::exists(directory_ + "/CURRENT"));
  Reopen();
  EXPECT_EQ(AllHot(), Keys(0, 40));
}

TEST_F(RaltTest, ReadersDoNotWaitForAStalledDisk) {
  ReadEach(0, 20, 2);
  env_.stalled = true;
  for (uint64_t key = 100; key < 300'000; ++key) ralt_->LogAccess(key, size_, Access::kSlow);
  ralt_->Forget(Keys(0, 10));
  EXPECT_EQ(AllHot(), Keys(10, 20));
  EXPECT_GT(ralt_->stats().dropped_accesses, 0);
  env_.stalled = false;
  env_.stalled.notify_all();
}

TEST_F(RaltTest, ProvenKeysAreNeverDropped) {
  ralt_ = nullptr;
  ralt_ = Ralt::Open({.directory = directory_, .fast_size_bytes = kTiB});
  ReadEach(0, 200'000, 1, Access::kProven);
  EXPECT_EQ(AllHot(), Keys(0, 200'000));
}

}  // namespace
}  // namespace hotrapfs::ralt
