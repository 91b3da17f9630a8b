#include "tiering/cache/dram_cache.h"

#include <gtest/gtest.h>
#include <malloc.h>
#include <rocksdb/db.h>
#include <rocksdb/table.h>

#include <atomic>
#include <optional>
#include <random>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "base/rcu.h"
#include "base/units.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"

namespace hotrapfs::tiering {
namespace {

// A sanitizer's calloc touches every page of the ghosts.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr uint64_t kHugeBytes = kGiB;
#else
constexpr uint64_t kHugeBytes = 512 * kGiB;
#endif

std::unique_ptr<DramCache> CacheOf(uint64_t size_bytes) {
  return DramCache::Create({.size_bytes = size_bytes}, Clock::System());
}

RecordPointer PointerTo(uint64_t id, uint64_t table = 1) {
  return {.table = table, .offset = id * 100, .size = 100};
}

std::string ContentOf(uint64_t id, size_t size) {
  return std::to_string(id) + std::string(size, static_cast<char>(id));
}

std::optional<std::string> CachedValue(DramCache& cache, uint64_t id) {
  std::optional<std::string> value;
  cache.FindObject(ObjectId{id}, [&](std::string_view bytes) { value = bytes; });
  return value;
}

std::optional<RecordPointer> CachedPointer(DramCache& cache, uint64_t id) {
  return cache.FindObject(ObjectId{id}, [](std::string_view) {}).pointer;
}

std::optional<std::string> CachedRow(DramCache& cache, std::string_view key) {
  std::optional<std::string> row;
  cache.FindRow(key, [&](std::string_view bytes) { row = bytes; });
  return row;
}

void AdmitTwice(DramCache& cache, uint64_t id, size_t size, Tier tier = Tier::kFast) {
  const std::string content = ContentOf(id, size);
  for (int i = 0; i < 2; ++i) cache.AdmitObject(ObjectId{id}, content, PointerTo(id), tier);
}

uint64_t Footprint(const CacheStats& stats) {
  return stats.records.used_bytes + stats.pointers.used_bytes + stats.blocks.used_bytes +
         stats.overhead_bytes;
}

TEST(DramCacheTest, OnceValuesAreFullAFirstReadLeavesAPointerAndTheSecondAValue) {
  const auto cache = CacheOf(kMiB);
  uint64_t id = 0;
  do {
    ASSERT_LT(++id, 200);
    cache->AdmitObject(ObjectId{id}, ContentOf(id, 8 * kKiB), PointerTo(id), Tier::kFast);
  } while (CachedValue(*cache, id));
  EXPECT_GT(id, 50);
  EXPECT_EQ(CachedPointer(*cache, id), PointerTo(id));
  cache->AdmitObject(ObjectId{id}, ContentOf(id, 8 * kKiB), PointerTo(id), Tier::kFast);
  EXPECT_EQ(CachedValue(*cache, id), ContentOf(id, 8 * kKiB));
  EXPECT_EQ(cache->stats().pointers.used_bytes, 0);
  EXPECT_EQ(cache->stats().records.hits, id);
  EXPECT_EQ(cache->stats().pointers.hits, 2);
}

TEST(DramCacheTest, PartialReadsKeepThePointerCurrent) {
  const auto cache = CacheOf(8 * kMiB);
  cache->AdmitObject(ObjectId{7}, {}, PointerTo(7, 1), Tier::kFast);
  cache->AdmitObject(ObjectId{7}, {}, PointerTo(7, 2), Tier::kFast);
  EXPECT_EQ(CachedPointer(*cache, 7), PointerTo(7, 2));
}

TEST(DramCacheTest, RowsFollowTheirWriter) {
  const auto cache = CacheOf(8 * kMiB);
  cache->FillRow("row", "first", cache->RowVersion("row"));
  EXPECT_EQ(CachedRow(*cache, "row"), "first");
  cache->StoreRow("row", "");
  EXPECT_EQ(CachedRow(*cache, "row"), "");
  cache->StoreRow("row", std::string(kMiB, 'x'));
  EXPECT_EQ(CachedRow(*cache, "row"), std::nullopt) << "too large to keep, so the old one must go";
  cache->FillRow("row", "third", cache->RowVersion("row"));
  cache->EraseRow("row");
  EXPECT_EQ(CachedRow(*cache, "row"), std::nullopt);
}

TEST(DramCacheTest, RowReadBeforeAWriteIsNotCachedAfterIt) {
  const auto cache = CacheOf(8 * kMiB);
  uint64_t version = cache->RowVersion("row");
  cache->StoreRow("row", "new");
  cache->FillRow("row", "old", version);
  EXPECT_EQ(CachedRow(*cache, "row"), std::nullopt);
  version = cache->RowVersion("row");
  cache->EraseRow("row");
  cache->FillRow("row", "new", version);
  EXPECT_EQ(CachedRow(*cache, "row"), std::nullopt);
}

TEST(DramCacheTest, RowsWithLongKeysAreNotCached) {
  const auto cache = CacheOf(8 * kMiB);
  const std::string key(DramCache::kMaxRowKeyBytes + 1, 'k');
  cache->FillRow(key, "value", cache->RowVersion(key));
  EXPECT_EQ(CachedRow(*cache, key), std::nullopt);
}

TEST(DramCacheTest, BlockPolicyKeepsOnlyBlocks) {
  const auto cache =
      DramCache::Create({.size_bytes = kMiB, .policy = CachePolicy::kBlock}, Clock::System());
  AdmitTwice(*cache, 1, 100);
  cache->FillRow("row", "value", cache->RowVersion("row"));
  cache->AdmitBlock(1, 4096, "block", Tier::kFast);
  EXPECT_EQ(CachedValue(*cache, 1), std::nullopt);
  EXPECT_EQ(CachedRow(*cache, "row"), std::nullopt);
  EXPECT_TRUE(cache->FindBlock(1, 4096, [](std::string_view bytes) { EXPECT_EQ(bytes, "block"); }));
  EXPECT_FALSE(cache->FindBlock(2, 4096, [](std::string_view) {}));
  EXPECT_EQ(cache->stats().blocks.target_bytes, kMiB);
}

TEST(DramCacheTest, BlocksAreChargedWhatTheAllocatorGivesThem) {
  const auto cache = CacheOf(8 * kMiB);
  std::vector<char> block(kMaxObjectBytes + 1);
  cache->AdmitBlock(1, 0, {block.data(), block.size()}, Tier::kFast);
  EXPECT_GE(cache->stats().blocks.used_bytes, malloc_usable_size(block.data()));
}

TEST(DramCacheTest, PartsAreAllAdmittedUntilBlocksAreFullAndThenAsHitsPayForThem) {
  const auto cache = CacheOf(8 * kMiB);
  const std::string part(4 * kKiB, 'p');
  uint64_t next = 0;
  // Looks for some of them, since each hit earns an admission.
  const auto percent_admitted = [&](uint64_t offers) {
    for (const uint64_t limit = next + offers; next < limit; ++next)
      cache->OfferPart(1, next, part);
    int found = 0;
    for (uint64_t offset = next - 100; offset < next; ++offset) {
      found += cache->FindBlock(1, offset, [](std::string_view) {}) ? 1 : 0;
    }
    return found;
  };
  EXPECT_EQ(percent_admitted(1500), 100);
  EXPECT_NEAR(percent_admitted(5000), 100.0 / 8, 2);
  EXPECT_NEAR(percent_admitted(100), 2 * 100.0 / 8, 2);
}

TEST(DramCacheTest, StaysWithinItsSizeWhateverThatIs) {
  for (const uint64_t size : {0 * kMiB, 1 * kMiB, 9 * kMiB, kHugeBytes}) {
    const auto cache = CacheOf(size);
    std::mt19937 random(1);
    for (uint64_t step = 0; step < (size < kHugeBytes ? 30'000 : 500); ++step) {
      const size_t bytes = step % 100 == 0 ? kMaxObjectBytes - 8 : random() % (1 + step / 10);
      AdmitTwice(*cache, random() % 20'000, bytes);
      cache->AdmitBlock(1, step, std::string(bytes, 'b'), Tier::kFast);
      const std::string key = std::to_string(random() % 20'000);
      cache->FillRow(key, "row", cache->RowVersion(key));
      if (step % 64 != 0) continue;
      cache->Settle();
      ASSERT_LE(Footprint(cache->stats()), std::max(size, 8 * kKiB)) << size << " at " << step;
    }
    if (size > 0) {
      EXPECT_GT(cache->stats().records.used_bytes, 0) << size;
    }
  }
}

TEST(DramCacheTest, StalledReaderStopsAdmissionsAndNeitherWritersNorTheBound) {
  const auto cache = CacheOf(2 * kMiB);
  {
    const rcu::ReadSection stalled;
    std::jthread([&cache] {
      for (uint64_t id = 1; id < 20'000; ++id) {
        AdmitTwice(*cache, id, 1000);
        cache->StoreRow("row", "value");
      }
    }).join();
    EXPECT_LE(Footprint(cache->stats()), 2 * kMiB);
  }
  EXPECT_TRUE(test::Eventually([&cache] {
    AdmitTwice(*cache, 50'000, 1000);
    return CachedValue(*cache, 50'000).has_value();
  }));
}

TEST(DramCacheTest, RacingThreadsSeeNeitherWrongBytesNorStaleRows) {
  constexpr uint64_t kRows = 50;
  const auto cache = CacheOf(kMiB);
  std::vector<std::atomic<uint64_t>> database(kRows);
  std::vector<std::atomic<uint64_t>> committed(kRows);
  std::atomic<uint64_t> faults = 0;
  std::atomic<int> readers_left = 3;

  const auto read = [&](uint64_t seed) {
    std::minstd_rand random(seed);
    for (int step = 0; step < 30'000; ++step) {
      const uint64_t id = random() % (1 + random() % 5000);
      const std::string content = ContentOf(id, id % 2000);
      const auto check = [&](std::string_view bytes) { faults += bytes == content ? 0 : 1; };
      const DramCache::Found found = cache->FindObject(ObjectId{id}, check);
      if (found.pointer && *found.pointer != PointerTo(id)) ++faults;
      if (!found.hit) {
        if (!cache->FindBlock(1, id, check)) cache->AdmitBlock(1, id, content, Tier::kFast);
        cache->AdmitObject(ObjectId{id}, content, PointerTo(id), static_cast<Tier>(id % 2));
      }

      const uint64_t row = random() % kRows;
      const std::string key = std::to_string(row);
      const uint64_t least = committed[row];
      if (const auto value = CachedRow(*cache, key)) {
        if (std::stoull(*value) < least) ++faults;
      } else {
        const uint64_t version = cache->RowVersion(key);
        cache->FillRow(key, std::to_string(database[row]), version);
      }
    }
    --readers_left;
  };
  {
    const std::jthread readers[] = {std::jthread(read, 1), std::jthread(read, 2),
                                    std::jthread(read, 3)};
    for (uint64_t step = 1; readers_left > 0; ++step) {
      const uint64_t row = step % kRows;
      database[row] = step;
      if (step % 3 == 0) {
        cache->EraseRow(std::to_string(row));
      } else {
        cache->StoreRow(std::to_string(row), std::to_string(step));
      }
      committed[row] = step;
      if (step % 16 == 0) std::this_thread::yield();
    }
  }
  EXPECT_EQ(faults, 0);
  EXPECT_GT(cache->stats().records.hits, 0);
}

TEST(DramCacheTest, ServesAsTheBlockCacheOfARealDatabase) {
  const test::ScratchDirectory directory;
  const auto cache = CacheOf(kMiB);
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = cache->block_cache();
  table.cache_index_and_filter_blocks = true;
  rocksdb::Options options;
  options.create_if_missing = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocksdb::DB* opened = nullptr;
  ASSERT_TRUE(rocksdb::DB::Open(options, directory.path(), &opened).ok());
  const std::unique_ptr<rocksdb::DB> database(opened);

  for (uint64_t id = 0; id < 3000; ++id) {
    ASSERT_TRUE(database->Put({}, std::to_string(id), ContentOf(id, 1000)).ok());
  }
  ASSERT_TRUE(database->Flush({}).ok());
  for (uint64_t id = 0; id < 3000; ++id) {
    std::string value;
    ASSERT_TRUE(database->Get({}, std::to_string(id), &value).ok());
    ASSERT_EQ(value, ContentOf(id, 1000));
  }
  std::map<std::string, std::string> roles;
  ASSERT_TRUE(database->GetMapProperty(rocksdb::DB::Properties::kBlockCacheEntryStats, &roles));

  const CacheStats stats = cache->stats();
  EXPECT_GT(stats.blocks.hits, 3000);
  EXPECT_GT(stats.blocks.lookups - stats.blocks.hits, 500);
  EXPECT_GT(stats.blocks.used_bytes, kMiB / 2);
  EXPECT_LE(Footprint(stats), kMiB);
}

}  // namespace
}  // namespace hotrapfs::tiering
