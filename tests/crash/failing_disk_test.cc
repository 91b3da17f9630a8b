#include "tests/crash/workload.h"

namespace hotrapfs::objstore {
namespace {

using rocksdb::IOStatus;
using test::DiskModel;
using test::Survival;
using Io = test::SimulatedDisk::Io;

constexpr int kShards = 4;

// Runs the workload with its Nth I/O failing. Returns false if it does not have that many.
bool FailNthIo(int n) {
  std::string failed;
  int count = 0;
  Workload workload;
  SimulatedStore store;
  store.disk().SetHook([&](const Io& io, const DiskModel&) {
    if (count++ != n) return IOStatus::OK();
    failed = fmt::format("{} {}", io.call, io.path);
    return IOStatus::IOError("planted");
  });
  const Status outcome = workload.Run(store);
  store.disk().SetHook(nullptr);
  SCOPED_TRACE(fmt::format("I/O {} failed ({}): {}", n, failed, outcome.message()));
  if (failed.empty()) {
    EXPECT_OK(outcome);
    return false;
  }

  // The store may go on or refuse. But if it says that a write is durable, it must be.
  FileSet extra;
  if (store.is_open()) {
    const Result<InodeId> id = store.Make("late", S_IFREG | 0644);
    if (id.ok() && store.Write(*id, 0, "data").ok() && store.files().Sync(*id).ok()) {
      extra["late"] = "data";
    }
  }
  EXPECT_NO_THROW(
      ExpectSoundAfterCut(store.disk().Image(Survival::kNothing), workload.promise(), extra));
  return true;
}

class FailingIoTest : public ::testing::TestWithParam<int> {};

TEST_P(FailingIoTest, AnyOneIsReportedOrHarmless) {
  int n = GetParam();
  while (!HasFailure() && FailNthIo(n)) n += kShards;
  RecordProperty("ios", n);
  EXPECT_GT(n, 100);
}

INSTANTIATE_TEST_SUITE_P(Shard, FailingIoTest, ::testing::Range(0, kShards));

test::SimulatedDisk::Hook FailingBelow(const std::string& directory) {
  return [directory](const Io& io, const DiskModel&) {
    return io.path.starts_with(directory) ? IOStatus::IOError("planted") : IOStatus::OK();
  };
}

TEST(FailingDiskTest, FailedSealFailsFsyncKeepsItsDataAndIsTriedAgain) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  const std::string bytes = RandomBytes(kMiB, 1);
  store.disk().SetHook(FailingBelow("fast/tables"));
  const InodeId id = store.MakeFile("f", bytes);
  EXPECT_EQ(store.files().Sync(id).code(), EIO);
  EXPECT_TRUE(store.Contents("f") == bytes);
  EXPECT_EQ(store.Write(store.MakeFile("more"), 0, RandomBytes(8 * kMiB, 2)).code(), EIO);

  store.disk().SetHook(nullptr);
  EXPECT_TRUE(test::Eventually([&] { return store.store().stats().dirty_bytes == 0; }));
  store.Reopen();
  EXPECT_TRUE(store.Contents("f") == bytes);
  EXPECT_EQ(store.Faults(), "");
}

TEST(FailingDiskTest, NoChangeSucceedsWhileTheLogIsFailing) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  const InodeId id = store.MakeFile("f");
  store.disk().SetHook(FailingBelow("fast/db"));
  ASSERT_EQ(store.files().Sync(id).code(), EIO);
  EXPECT_EQ(store.Unlink("f").code(), EIO);
}

TEST(FailingDiskTest, CloseSaysWhenWrittenDataIsLost) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  store.disk().SetHook(FailingBelow("fast/tables"));
  store.MakeFile("f", RandomBytes(kMiB, 1));
  EXPECT_NE(store.Close().message().find("written data is lost"), std::string::npos);
}

TEST(FailingDiskTest, SlowDiskThatDiesDuringAReopeningLeavesTheFastFilesReadable) {
  SimulatedStore store;
  store.options().engine.fast_size_bytes = 64 * kMiB;
  ASSERT_OK(store.Open());
  const std::string bytes = RandomBytes(20 * kMiB, 1);
  store.MakeFile("f", bytes);
  bool dead = false;
  store.disk().SetHook([&](const Io& io, const DiskModel&) {
    dead |= io.path.starts_with("slow/levels/");
    return dead && io.path.starts_with("slow") ? IOStatus::IOError("planted") : IOStatus::OK();
  });
  store.options().engine.fast_size_bytes = 16 * kMiB;
  EXPECT_EQ(store.store().Reopen(store.options()).code(), EIO);
  ASSERT_FALSE(store.store().closed());
  EXPECT_TRUE(store.store().degraded());
  EXPECT_TRUE(store.Contents("f") == bytes);

  store.disk().SetHook(nullptr);
  ASSERT_OK(store.store().Reopen(store.options()));
  EXPECT_OK(store.files().Sync(store.MakeFile("new", "data")));
  EXPECT_TRUE(store.Contents("f") == bytes);
}

TEST(FailingDiskTest, DeadSlowDiskFailsOnlyTheFilesOnIt) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  store.MakeFile("cold", RandomBytes(50'000, 1));
  store.Evict("cold");
  store.Reopen();
  store.disk().SetHook(FailingBelow("slow"));
  EXPECT_EQ(store.ReadAll(store.Id("cold")).code(), EIO);
  ASSERT_OK(store.files().Sync(store.MakeFile("new", "data")));
  EXPECT_EQ(store.Contents("new"), "data");
  EXPECT_FALSE(store.store().TakeSafepoint().ok());

  store.disk().SetHook(nullptr);
  EXPECT_TRUE(store.Contents("cold") == RandomBytes(50'000, 1));
  EXPECT_OK(store.store().TakeSafepoint());
  EXPECT_EQ(store.Faults(), "");
}

TEST(FailingDiskTest, FullStoreRefusesAtWriteLosesNothingAndResumesAfterDeletes) {
  SimulatedStore store;
  store.options().engine.fast_size_bytes = 16 * kMiB;
  store.disk().LimitSlowDisk(40 * kMiB);
  ASSERT_OK(store.Open());
  const auto contents = [](int i) { return RandomBytes(200'000, i); };
  int accepted = 0;
  Status status;
  while ((status = store.Write(store.MakeFile(std::to_string(accepted)), 0, contents(accepted)))
             .ok()) {
    ASSERT_LT(++accepted, 1000);
  }
  EXPECT_EQ(status.code(), ENOSPC);
  EXPECT_GT(accepted, 100);
  ASSERT_OK(store.store().Flush());
  // What was on its way at the refusal had been counted with room to spare.
  EXPECT_LT(store.store().capacity().available_bytes, 4 * kMiB);
  for (int i = 0; i < accepted; ++i) {
    ASSERT_TRUE(store.Contents(std::to_string(i)) == contents(i));
    if (i % 10 != 0) Must(store.Unlink(std::to_string(i)));
  }
  ASSERT_OK(store.store().TakeSafepoint());
  for (int i = 0; i < accepted / 2; ++i) store.MakeFile(fmt::format("new{}", i), contents(-i - 1));
  EXPECT_EQ(store.Faults(), "");
}

}  // namespace
}  // namespace hotrapfs::objstore
