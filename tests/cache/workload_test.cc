// What the cache achieves under whole workloads, counted in reads of a simulated disk.

#include <gtest/gtest.h>

#include <string>

#include "base/units.h"
#include "tests/cache/simulated_store.h"

namespace hotrapfs::tiering {
namespace {

using test::FileChooser;
using test::SimulatedStore;

constexpr CacheOptions kAdaptive{.size_bytes = 8 * kMiB};
constexpr CacheOptions kBlocksOnly{.size_bytes = 8 * kMiB, .policy = CachePolicy::kBlock};

double SteadyReads(const CacheOptions& options, uint64_t files, double skew) {
  SimulatedStore store(options, kKiB);
  FileChooser choose(files, skew, 1);
  store.Run(choose, 180'000);
  return store.Run(choose, 30'000);
}

TEST(WorkloadTest, SkewedReadsOfSmallFilesNeedFarFewerDiskReadsThanWithBlocks) {
  EXPECT_LT(SteadyReads(kAdaptive, 50'000, 0.99), 0.7 * SteadyReads(kBlocksOnly, 50'000, 0.99));
}

TEST(WorkloadTest, ValuesTakeTheRoomOfMetadataThatTheKernelHas) {
  const auto value_bytes = [](SimulatedStore::Metadata metadata) {
    SimulatedStore store(kAdaptive, kKiB, metadata);
    FileChooser choose(50'000, 0.99, 1);
    store.Run(choose, 80'000);
    return store.cache().stats().records.used_bytes;
  };
  EXPECT_GT(value_bytes(SimulatedStore::Metadata::kInPageCache),
            value_bytes(SimulatedStore::Metadata::kOnDisk) + kMiB);
}

TEST(WorkloadTest, UniformReadsCostAboutWhatTheyDoWithBlocks) {
  EXPECT_LT(SteadyReads(kAdaptive, 50'000, 0), 1.05 * SteadyReads(kBlocksOnly, 50'000, 0));
}

TEST(WorkloadTest, OnlyLargerFastFilesThatAreSeldomHitAreTurnedAway) {
  const auto refused_share = [](double skew, Tier tier, uint32_t bytes = 4 * kKiB) {
    SimulatedStore store(kAdaptive, bytes, SimulatedStore::Metadata::kInPageCache);
    FileChooser choose(40'000, skew, 1);
    for (int read = 0; read < 40'000; ++read) store.Read(choose(), tier);
    return static_cast<double>(store.refusals()) / static_cast<double>(store.disk_reads());
  };
  EXPECT_GT(refused_share(0, Tier::kFast), 0.6);
  EXPECT_EQ(refused_share(0, Tier::kSlow), 0);
  EXPECT_EQ(refused_share(0, Tier::kFast, kKiB), 0);
  EXPECT_EQ(refused_share(0.99, Tier::kFast), 0);
}

TEST(WorkloadTest, HotFilesGetInAfterUniformReadsHaveSpentAllCredit) {
  SimulatedStore store(kAdaptive, 4 * kKiB, SimulatedStore::Metadata::kInPageCache);
  FileChooser all(40'000, 0, 1);
  store.Run(all, 20'000);
  ASSERT_GT(store.refusals(), 0);
  FileChooser hot(800, 0, 2);
  store.Run(hot, 10 * 800);
  EXPECT_LT(store.Run(hot, 2000), 0.05);
}

TEST(WorkloadTest, HotFilesStayCachedThroughAFindAndThroughWrites) {
  SimulatedStore store(kAdaptive, kKiB);
  FileChooser hot(3000, 0, 1);
  store.Run(hot, 40'000);
  const double before = store.Run(hot, 3000);
  ASSERT_LT(before, 0.01);
  for (uint64_t file = 10'000; file < 160'000; ++file) {
    for (int call = 0; call < 3; ++call) store.Stat(file);
    store.cache().StoreRow(std::to_string(file), "a new inode");
  }
  EXPECT_LT(store.Run(hot, 3000), before + 0.03);
}

TEST(WorkloadTest, FindLeavesAnEmptyCacheToTheFilesThatAreReadAfterIt) {
  SimulatedStore store(kAdaptive, kKiB, SimulatedStore::Metadata::kInPageCache);
  for (uint64_t file = 0; file < 50'000; ++file) store.Stat(file);
  EXPECT_LT(store.cache().stats().records.used_bytes, kAdaptive.size_bytes / 16);
}

TEST(WorkloadTest, SharesFollowTheLoad) {
  SimulatedStore store(kAdaptive, kKiB);
  FileChooser files(50'000, 0.99, 1);
  FileChooser blocks(1700, 0, 2);
  for (int round = 0; round < 2; ++round) {
    store.Run(files, 60'000);
    EXPECT_GT(store.cache().stats().records.used_bytes, 3 * kMiB) << round;
    for (int read = 0; read < 40'000; ++read) {
      store.FetchMetadata('d', blocks());
      if (read % 32 == 0) store.cache().Settle();
    }
    EXPECT_GT(store.cache().stats().blocks.used_bytes, 6 * kMiB) << round;
  }
}

TEST(WorkloadTest, FilesFromTheSlowDiskAreKeptInPreference) {
  const auto misses_if_on = [](Tier tier) {
    SimulatedStore store(kAdaptive, kKiB);
    FileChooser others(20'000, 0, 1);
    FileChooser watched(2000, 0, 2);
    uint64_t misses = 0;
    for (int read = 0; read < 12'000; ++read) {
      store.Run(others, 8);
      const uint64_t before = store.disk_reads();
      store.Read(100'000 + 4 * watched(), tier);
      if (read >= 10'000) misses += store.disk_reads() - before;
    }
    return misses;
  };
  EXPECT_LT(misses_if_on(Tier::kSlow), misses_if_on(Tier::kFast) / 2);
}

TEST(WorkloadTest, GhostsRestUnderASteadyLoadAndWakeWhenItChanges) {
  SimulatedStore store(kAdaptive, kKiB);
  FileChooser first(50'000, 0.99, 1);
  for (int i = 0; i < 200 && store.cache().stats().ghosts_active; ++i) store.Run(first, 2000);
  ASSERT_FALSE(store.cache().stats().ghosts_active);
  FileChooser second(50'000, 0.99, 2);
  store.Run(second, 2000);
  EXPECT_TRUE(store.cache().stats().ghosts_active);
}

}  // namespace
}  // namespace hotrapfs::tiering
