// What the cache achieves under whole workloads, counted in reads of a simulated disk.

#include <gtest/gtest.h>

#include <string>

#include "base/units.h"
#include "tests/cache/read_path.h"

namespace hotrapfs::tiering {
namespace {

using test::FileChooser;
using test::ReadPath;

constexpr CacheOptions kAdaptive{.size_bytes = 8 * kMiB};
constexpr CacheOptions kBlocksOnly{.size_bytes = 8 * kMiB, .policy = CachePolicy::kBlock};

double SteadyReads(const CacheOptions& options, uint64_t files, double skew) {
  ReadPath path(options, kKiB);
  FileChooser choose(files, skew, 1);
  path.Run(choose, 180'000);
  return path.Run(choose, 30'000);
}

TEST(WorkloadTest, SkewedReadsOfSmallFilesNeedFarFewerDiskReadsThanWithBlocks) {
  EXPECT_LT(SteadyReads(kAdaptive, 50'000, 0.99), 0.7 * SteadyReads(kBlocksOnly, 50'000, 0.99));
}

TEST(WorkloadTest, RecordsTakeTheRoomOfMetadataThatTheKernelHas) {
  const auto record_bytes = [](ReadPath::Metadata metadata) {
    ReadPath path(kAdaptive, kKiB, metadata);
    FileChooser choose(50'000, 0.99, 1);
    path.Run(choose, 80'000);
    return path.cache().stats().records.used_bytes;
  };
  EXPECT_GT(record_bytes(ReadPath::Metadata::kInPageCache),
            record_bytes(ReadPath::Metadata::kOnDisk) + kMiB);
}

TEST(WorkloadTest, UniformReadsCostAboutWhatTheyDoWithBlocks) {
  EXPECT_LT(SteadyReads(kAdaptive, 50'000, 0), 1.05 * SteadyReads(kBlocksOnly, 50'000, 0));
}

TEST(WorkloadTest, OnlyLargerFastFilesThatAreSeldomHitAreTurnedAway) {
  const auto refused_share = [](double skew, Tier tier, uint32_t bytes = 4 * kKiB) {
    ReadPath path(kAdaptive, bytes, ReadPath::Metadata::kInPageCache);
    FileChooser choose(40'000, skew, 1);
    for (int read = 0; read < 40'000; ++read) path.Read(choose(), tier);
    return static_cast<double>(path.refusals()) / static_cast<double>(path.disk_reads());
  };
  EXPECT_GT(refused_share(0, Tier::kFast), 0.6);
  EXPECT_EQ(refused_share(0, Tier::kSlow), 0);
  EXPECT_EQ(refused_share(0, Tier::kFast, kKiB), 0);
  EXPECT_EQ(refused_share(0.99, Tier::kFast), 0);
}

TEST(WorkloadTest, HotFilesGetInAfterUniformReadsHaveSpentAllCredit) {
  ReadPath path(kAdaptive, 4 * kKiB, ReadPath::Metadata::kInPageCache);
  FileChooser all(40'000, 0, 1);
  path.Run(all, 20'000);
  ASSERT_GT(path.refusals(), 0);
  FileChooser hot(800, 0, 2);
  path.Run(hot, 10 * 800);
  EXPECT_LT(path.Run(hot, 2000), 0.05);
}

TEST(WorkloadTest, HotFilesStayCachedThroughAFindAndThroughWrites) {
  ReadPath path(kAdaptive, kKiB);
  FileChooser hot(3000, 0, 1);
  path.Run(hot, 40'000);
  const double before = path.Run(hot, 3000);
  ASSERT_LT(before, 0.01);
  for (uint64_t file = 10'000; file < 160'000; ++file) {
    for (int call = 0; call < 3; ++call) path.Stat(file);
    path.cache().StoreRow(std::to_string(file), "a new inode");
  }
  EXPECT_LT(path.Run(hot, 3000), before + 0.03);
}

TEST(WorkloadTest, FindLeavesAnEmptyCacheToTheFilesThatAreReadAfterIt) {
  ReadPath path(kAdaptive, kKiB, ReadPath::Metadata::kInPageCache);
  for (uint64_t file = 0; file < 50'000; ++file) path.Stat(file);
  EXPECT_LT(path.cache().stats().records.used_bytes, kAdaptive.size_bytes / 16);
}

TEST(WorkloadTest, SharesFollowTheLoad) {
  ReadPath path(kAdaptive, kKiB);
  FileChooser files(50'000, 0.99, 1);
  FileChooser blocks(1700, 0, 2);
  for (int round = 0; round < 2; ++round) {
    path.Run(files, 60'000);
    EXPECT_GT(path.cache().stats().records.used_bytes, 3 * kMiB) << round;
    for (int read = 0; read < 40'000; ++read) {
      path.FetchMetadata('d', blocks());
      if (read % 32 == 0) path.cache().Settle();
    }
    EXPECT_GT(path.cache().stats().blocks.used_bytes, 6 * kMiB) << round;
  }
}

TEST(WorkloadTest, FilesFromTheSlowDiskAreKeptInPreference) {
  const auto misses_if_on = [](Tier tier) {
    ReadPath path(kAdaptive, kKiB);
    FileChooser others(20'000, 0, 1);
    FileChooser watched(2000, 0, 2);
    uint64_t misses = 0;
    for (int read = 0; read < 12'000; ++read) {
      path.Run(others, 8);
      const uint64_t before = path.disk_reads();
      path.Read(100'000 + 4 * watched(), tier);
      if (read >= 10'000) misses += path.disk_reads() - before;
    }
    return misses;
  };
  EXPECT_LT(misses_if_on(Tier::kSlow), misses_if_on(Tier::kFast) / 2);
}

TEST(WorkloadTest, GhostsRestUnderASteadyLoadAndWakeWhenItChanges) {
  ReadPath path(kAdaptive, kKiB);
  FileChooser first(50'000, 0.99, 1);
  for (int i = 0; i < 200 && path.cache().stats().ghosts_active; ++i) path.Run(first, 2000);
  ASSERT_FALSE(path.cache().stats().ghosts_active);
  FileChooser second(50'000, 0.99, 2);
  path.Run(second, 2000);
  EXPECT_TRUE(path.cache().stats().ghosts_active);
}

}  // namespace
}  // namespace hotrapfs::tiering
