// The store outlives failures of the fast disk, and loses nothing that it acknowledged.
#include "objstore/recover.h"
#include "tests/crash/aged_store.h"
#include "tests/crash/workload.h"

namespace hotrapfs::objstore {
namespace {

using FailedIo = test::SimulatedDisk::Io;

// The calls that fail, for files whose path has `part` in it. No call stands for all of them.
struct Outage {
  std::string call;
  std::string part;
};

void PrintTo(const Outage& outage, std::ostream* out) { *out << outage.call << ' ' << outage.part; }

class OutageTest : public ::testing::TestWithParam<Outage> {
 protected:
  // A file counts as acknowledged once its fsync has succeeded.
  bool TryFile() {
    const std::string name = std::to_string(++files_);
    const std::string bytes = RandomBytes(60'000, files_);
    const Result<InodeId> id = store_.Make(name, S_IFREG | 0644);
    if (!id.ok() || !store_.Write(*id, 0, bytes).ok() || !store_.files().Sync(*id).ok()) {
      return false;
    }
    acknowledged_[name] = bytes;
    return true;
  }

  void ExpectAcknowledgedFilesSurviveACut() {
    SimulatedStore after(store_.disk().Image(test::Survival::kNothing));
    ASSERT_OK(after.Open());
    for (const auto& [name, bytes] : acknowledged_) EXPECT_TRUE(after.Contents(name) == bytes);
    EXPECT_EQ(after.Faults(), "");
  }

  std::atomic<int> failures_ = 0;
  SimulatedStore store_;
  FileSet acknowledged_;
  int files_ = 0;
};

TEST_P(OutageTest, WritesResumeAndNothingAcknowledgedIsLost) {
  ASSERT_OK(store_.Open());
  ASSERT_TRUE(TryFile());
  store_.disk().SetHook([&](const FailedIo& io, const test::DiskModel&) {
    const Outage& outage = GetParam();
    const bool hit = io.path.starts_with("fast/db") &&
                     io.path.find(outage.part) != std::string::npos &&
                     (outage.call.empty() || io.call == outage.call);
    if (!hit) return rocksdb::IOStatus::OK();
    ++failures_;
    return rocksdb::IOStatus::IOError("planted");
  });
  // Until the store's own second attempt has failed too.
  EXPECT_TRUE(test::Eventually([&] {
    TryFile();
    return failures_ >= 2;
  }));
  ExpectAcknowledgedFilesSurviveACut();

  store_.disk().SetHook(nullptr);
  // Enough in a row to fill the log, so that flushes must work again too.
  int in_a_row = 0;
  EXPECT_TRUE(test::Eventually([&] { return (in_a_row = TryFile() ? in_a_row + 1 : 0) == 40; }));
  ExpectAcknowledgedFilesSurviveACut();
  EXPECT_TRUE(test::Eventually([&] { return store_.store().TakeSafepoint().ok(); }));
  store_.Reopen();
  for (const auto& [name, bytes] : acknowledged_) EXPECT_TRUE(store_.Contents(name) == bytes);
}

INSTANTIATE_TEST_SUITE_P(FastDisk, OutageTest,
                         ::testing::Values(Outage{"append", ".log"}, Outage{"sync", ".log"},
                                           Outage{"create", ".log"}, Outage{"sync directory", ""},
                                           Outage{"append", ".sst"}, Outage{"sync", "MANIFEST"},
                                           Outage{"", ""}));

// The kernel marks pages clean when it fails to write them, so a second sync would skip them.
TEST(LogFailureTest, AStoreClosesWhileItsFlushesKeepFailing) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  ASSERT_OK(store.files().Sync(store.MakeFile("f", "data")));
  store.disk().SetHook([](const FailedIo& io, const test::DiskModel&) {
    const bool hit = io.path.starts_with("fast/db") && io.path.ends_with(".sst");
    return hit ? rocksdb::IOStatus::IOError("planted") : rocksdb::IOStatus::OK();
  });
  EXPECT_EQ(store.store().TakeSafepoint().code(), EIO);
  EXPECT_OK(store.Close());
  store.disk().SetHook(nullptr);
  ASSERT_OK(store.Open());
  EXPECT_EQ(store.Contents("f"), "data");
}

TEST(LogFailureTest, SafepointsAreCompleteAfterAFlushHasMetAFullDisk) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  store.MakeDirectory("before");
  store.disk().SetHook([](const FailedIo& io, const test::DiskModel&) {
    const bool hit =
        io.path.starts_with("fast/db") && io.path.ends_with(".sst") && io.call == "sync";
    return hit ? rocksdb::IOStatus::NoSpace("planted") : rocksdb::IOStatus::OK();
  });
  ASSERT_FALSE(store.store().TakeSafepoint().ok());
  store.disk().SetHook(nullptr);
  ASSERT_TRUE(test::Eventually([&] { return store.store().TakeSafepoint().ok(); }));

  for (const char* name : {"a", "b", "c"}) {
    store.MakeDirectory(name);
    ASSERT_OK(store.store().TakeSafepoint());
    SimulatedStore after(Without(store.disk().Image(test::Survival::kNothing), "fast"));
    ASSERT_OK(Recover(after.options().engine, IgnoreProgress));
    ASSERT_OK(after.Open());
    EXPECT_OK(after.Find(name).status());
  }
}

TEST(LogFailureTest, WhatAFailedSyncCoveredIsWrittenAgain) {
  bool failing = false;
  std::vector<std::string> calls;
  SimulatedStore store;
  ASSERT_OK(store.Open());
  store.disk().SetHook([&](const FailedIo& io, const test::DiskModel&) {
    if (!io.path.ends_with(".log") || io.call == "allocate") return rocksdb::IOStatus::OK();
    if (io.call == "sync" && !std::exchange(failing, true)) return rocksdb::IOStatus::IOError("");
    if (failing) calls.emplace_back(io.call);
    return rocksdb::IOStatus::OK();
  });
  const InodeId id = store.MakeFile("f", "data");
  EXPECT_TRUE(test::Eventually([&] { return store.files().Sync(id).ok(); }));
  store.disk().SetHook(nullptr);
  calls.resize(3);
  EXPECT_EQ(calls, (std::vector<std::string>{"truncate", "append", "sync"}));
}

}  // namespace
}  // namespace hotrapfs::objstore
