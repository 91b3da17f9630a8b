// Objects that are partly dead give their space back.

#include <linux/falloc.h>

#include <atomic>
#include <random>
#include <thread>

#include "base/manual_clock.h"
#include "objstore/rows/format.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

constexpr uint64_t kImageChunks = 16;
constexpr uint64_t kImageBytes = kImageChunks * kChunkBytes;

// Begins with one cold file. TearDown closes the store, so the clock outlives it.
class TrimTest : public StoreTest {
 protected:
  TrimTest() {
    options().engine.clock = &clock_;
    options().engine.safepoint_interval = std::chrono::days(100);
  }

  void SetUp() override {
    StoreTest::SetUp();
    MakeFile("image", expected_["image"] = RandomBytes(kImageBytes, 1));
    Evict("image");
  }

  void Punch(const std::string& path, uint64_t offset, uint64_t length) {
    Must(files().Allocate(Id(path), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length));
    expected_[path].replace(offset, length, length, '\0');
  }
  // Leaves [first, limit) of each chunk.
  void PunchAround(const std::string& path, uint64_t first, uint64_t limit) {
    for (uint64_t start = 0; start < kImageBytes; start += kChunkBytes) {
      if (first > 0) Punch(path, start, first);
      Punch(path, start + limit, kChunkBytes - limit);
    }
  }
  void Overwrite(const std::string& path, uint64_t offset, const std::string& bytes) {
    Must(Write(Id(path), offset, bytes));
    expected_[path].replace(offset, bytes.size(), bytes);
  }
  void Copy(const std::string& path, uint64_t offset = 0) {
    Must(files().CopyRange(Id("image"), offset, MakeFile(path), 0, kImageBytes - offset));
    expected_[path] = expected_["image"].substr(offset);
  }

  uint64_t ObjectBytesAfterSync() {
    Must(store().TakeSafepoint());
    EXPECT_TRUE(AllFiles() == expected_);
    return store().stats().unique_bytes;
  }
  std::vector<std::string> Keys(format::Kind kind) {
    std::vector<std::string> keys;
    Must(store().volume().engine.Scan(format::FirstKey(kind), format::LimitKey(kind),
                                      [&](std::string_view key, std::string_view) {
                                        keys.emplace_back(key);
                                        return true;
                                      }));
    return keys;
  }

  ManualClock clock_;
  std::map<std::string, std::string> expected_;
};

TEST_F(TrimTest, HolesGiveSlowSpaceBackEvenAfterARemount) {
  PunchAround("image", 8 * kKiB, 12 * kKiB);
  const Attributes before = Stat("image");
  Reopen();
  EXPECT_EQ(ObjectBytesAfterSync(), kImageChunks * 4 * kKiB);
  EXPECT_LT(store().stats().engine.slow.used_bytes, kImageBytes / 8);
  EXPECT_EQ(Stat("image").allocated_bytes, before.allocated_bytes);
  EXPECT_EQ(Stat("image").ctime, before.ctime);
  EXPECT_EQ(Keys(format::Kind::kPartialUse).size() + Keys(format::Kind::kTrim).size(), 0);
}

TEST_F(TrimTest, OverwritesAndTruncationDoTooButASmallLossIsLeft) {
  Overwrite("image", 1000, RandomBytes(100'000, 2));
  Overwrite("image", kChunkBytes, RandomBytes(5000, 3));
  expected_["image"].resize(2 * kChunkBytes + 10);
  ASSERT_OK(Truncate(Id("image"), expected_["image"].size()));
  EXPECT_EQ(ObjectBytesAfterSync(), expected_["image"].size() + 5000);
}

TEST_F(TrimTest, SharedObjectsStayShared) {
  Copy("a");
  Copy("b");
  PunchAround("a", 0, 8 * kKiB);
  PunchAround("b", 4 * kKiB, 12 * kKiB);
  EXPECT_EQ(ObjectBytesAfterSync(), kImageBytes);

  ASSERT_OK(Unlink("image"));
  expected_.erase("image");
  EXPECT_EQ(ObjectBytesAfterSync(), kImageChunks * 12 * kKiB);
  EXPECT_EQ(store().stats().objects, kImageChunks);
}

TEST_F(TrimTest, AnUnalignedCopyIsLeftAlone) {
  Copy("shifted", kChunkBytes / 2);
  ASSERT_OK(Unlink("image"));
  expected_.erase("image");
  EXPECT_EQ(ObjectBytesAfterSync(), expected_["shifted"].size());
  EXPECT_EQ(Where("shifted").fast_bytes, kChunkBytes / 2);  // only the first object was rewritten
}

TEST_F(TrimTest, PinnedDataStaysPinned) {
  ASSERT_OK(placement().Pin(Id("image"), IgnoreProgress));
  PunchAround("image", 0, 16 * kKiB);
  EXPECT_EQ(ObjectBytesAfterSync(), kImageChunks * 16 * kKiB);
  Evict("image");
  EXPECT_EQ(Where("image").slow_bytes, 0);
}

TEST_F(TrimTest, TheBackgroundWaitsUntilTheSlowDiskIsAwake) {
  clock_.Advance(std::chrono::hours(1));
  PunchAround("image", 0, 4 * kKiB);
  const auto slow_reads = [&] { return store().stats().engine.slow.traffic.reads; };
  const uint64_t reads = slow_reads();
  for (int hour = 0; hour < 24; ++hour) {
    clock_.Advance(std::chrono::hours(1));
    ASSERT_OK(store().volume().engine.Settle());
  }
  EXPECT_EQ(slow_reads(), reads);

  EXPECT_TRUE(test::Eventually([&] {
    Must(store().volume().engine.TakeSafepoint());
    clock_.Advance(std::chrono::seconds(5));
    return Keys(format::Kind::kTrim).empty();
  }));
  EXPECT_EQ(store().stats().unique_bytes, kImageChunks * 4 * kKiB);
}

TEST_F(TrimTest, ADamagedObjectIsLeftAndHoldsNoOtherUp) {
  const std::string live = expected_["image"].substr(kChunkBytes + 100, 32);
  ASSERT_OK(Close());
  ASSERT_EQ(Corrupt(live), 1);
  ASSERT_OK(Open());
  PunchAround("image", 0, 4 * kKiB);
  ASSERT_OK(store().TakeSafepoint());
  EXPECT_EQ(store().stats().unique_bytes, kChunkBytes + (kImageChunks - 1) * 4 * kKiB);
  EXPECT_EQ(Read(Id("image"), kChunkBytes, 4 * kKiB).code(), EBADMSG);
  ASSERT_OK(Unlink("image"));
  ASSERT_OK(store().TakeSafepoint());
}

TEST_F(TrimTest, ARepairListsTheChunksThatFormat1DidNot) {
  PunchAround("image", 0, 4 * kKiB);
  for (const format::Kind kind : {format::Kind::kPartialUse, format::Kind::kTrim}) {
    const auto transaction = Must(store().volume().engine.Begin(tiering::Intent::kKeep));
    for (const std::string& key : Keys(kind)) transaction->Delete(key);
    ASSERT_OK(transaction->Commit());
  }
  EXPECT_EQ(ObjectBytesAfterSync(), kImageBytes);
  EXPECT_EQ(Check({.repair = true}).faults, 0);
  ASSERT_OK(Open());
  EXPECT_EQ(ObjectBytesAfterSync(), kImageChunks * 4 * kKiB);
}

TEST_F(TrimTest, NoByteChangesWhileWritersRaceWithIt) {
  Copy("twin");
  std::atomic<bool> stop = false;
  std::thread trimmer([&] {
    while (!stop) store().volume().trimmer.TrimAll();
  });
  std::mt19937_64 random(1);
  for (int step = 0; step < 400; ++step) {
    const std::string path = random() % 2 == 0 ? "image" : "twin";
    const uint64_t length = 1 + random() % kChunkBytes;
    const uint64_t offset = random() % (kImageBytes / 4);
    const uint64_t source = kImageBytes / 2 + random() % (kImageBytes / 4);
    if (const uint64_t choice = random() % 4; choice == 0) {
      Punch(path, offset, length);
    } else if (choice == 1) {
      EXPECT_OK(files().CopyRange(Id("image"), source, Id(path), offset, length));
      expected_[path].replace(offset, length, expected_["image"].substr(source, length));
    } else {
      Overwrite(path, choice == 2 ? offset : source, RandomBytes(length, step));
      EXPECT_OK(store().volume().sealer.SealAll());
    }
  }
  stop = true;
  trimmer.join();
  EXPECT_LT(ObjectBytesAfterSync(), 2 * kImageBytes);
}

}  // namespace
}  // namespace hotrapfs::objstore
