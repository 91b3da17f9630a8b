// Power cuts, failing disks and damage, while snapshots are made, deleted, expired and copied from.

#include <functional>
#include <set>

#include "base/manual_clock.h"
#include "objstore/recover.h"
#include "tests/crash/aged_store.h"

namespace hotrapfs::objstore {
namespace {

using SnapshotNames = std::set<std::string>;

const char* const kFirstScheduled = "auto-2026-01-05-000000";
const char* const kSecondScheduled = "auto-2026-01-05-010000";

std::string BytesOf(const std::string& name) { return RandomBytes(20'000, name[0]); }

FileSet FilesNamed(std::initializer_list<std::string> names) {
  FileSet files;
  for (const std::string& name : names) files[name] = BytesOf(name);
  return files;
}

FileSet FilesExpectedIn(const std::string& snapshot) {
  if (snapshot == "one") return FilesNamed({"a", "b"});
  if (snapshot == kFirstScheduled) return FilesNamed({"c"});
  return FilesNamed({"a"});
}

// The life of a few snapshots. Each stage is durable when it ends.
class SnapshotLife {
 public:
  struct Stage {
    std::function<void()> run;
    SnapshotNames after;
  };

  SnapshotLife() {
    store_.options().engine.clock = &clock_;
    store_.options().engine.snapshot_schedule = {.hours = 1};
    Must(store_.Open());
    for (const char* name : {"a", "b"}) store_.MakeFile(name, BytesOf(name));
    Must(store_.store().Flush());
  }

  SimulatedStore& store() { return store_; }
  size_t stages_done() const { return done_; }
  // A stage during which `*failed` comes true does not count, since the schedule only logs
  // failures.
  void Run(const bool* failed = nullptr) {
    for (; done_ < stages_.size(); ++done_) {
      stages_[done_].run();
      if (failed != nullptr && *failed) return;
    }
  }

  // Each snapshot that exists is whole, and is one that may exist after so many stages.
  void ExpectSnapshotsWhole(TestStore& store, size_t done) const {
    const SnapshotNames before = done == 0 ? SnapshotNames() : stages_[done - 1].after;
    const SnapshotNames& after = stages_[std::min(done, stages_.size() - 1)].after;
    SnapshotNames found;
    for (const SnapshotInfo& snapshot : store.snapshots().List()) {
      found.insert(snapshot.name);
      EXPECT_TRUE(before.contains(snapshot.name) || after.contains(snapshot.name)) << snapshot.name;
      EXPECT_TRUE(store.FilesInSnapshot(snapshot.name) == FilesExpectedIn(snapshot.name))
          << snapshot.name;
    }
    for (const std::string& name : before) {
      EXPECT_TRUE(found.contains(name) || !after.contains(name)) << name;
    }
  }

 private:
  void ReplaceAllFiles() {
    for (const char* name : {"a", "b"}) Must(store_.Unlink(name));
    store_.MakeFile("c", BytesOf("c"));
    Must(store_.store().TakeSafepoint());
  }
  void Restore() {
    const InodeId id = store_.MakeFile("a");
    Must(store_.files().CopyRange(store_.Id(".snapshots/one/a"), 0, id, 0, kMiB));
    Must(store_.files().Sync(id));
  }
  void Expire() {
    Must(store_.Unlink("c"));
    clock_.Advance(std::chrono::hours(1));
    Must(store_.store().TakeSafepoint());
  }

  ManualClock clock_{std::chrono::sys_days(std::chrono::January / 5 / 2026)};
  SimulatedStore store_;
  std::atomic<size_t> done_ = 0;
  const std::vector<Stage> stages_ = {
      {[this] { Must(store_.snapshots().Create("one")); }, {"one"}},
      {[this] { ReplaceAllFiles(); }, {"one", kFirstScheduled}},
      {[this] { Restore(); }, {"one", kFirstScheduled}},
      {[this] { Must(store_.snapshots().Delete("one")); }, {kFirstScheduled}},
      {[this] { Expire(); }, {kSecondScheduled}}};
};

// Also after a safepoint, which lets go of whatever is not known to be needed.
void ExpectSoundWithSnapshots(const SnapshotLife& life, SimulatedStore& store, size_t done) {
  ASSERT_EQ(store.Faults(), "");
  Must(store.Open());
  Must(store.store().TakeSafepoint());
  life.ExpectSnapshotsWhole(store, done);
  for (const auto& [name, bytes] : store.AllFiles()) {
    EXPECT_TRUE(bytes.empty() || bytes == BytesOf(name)) << name;
  }
}

class SnapshotPowerCutTest : public ::testing::TestWithParam<test::Survival> {};

TEST_P(SnapshotPowerCutTest, AtAnyIoLeavesEachSnapshotWholeOrGone) {
  SnapshotLife life;
  std::vector<std::pair<test::DiskImage, size_t>> cuts;
  life.store().disk().SetHook([&](const test::SimulatedDisk::Io&, const test::DiskModel& model) {
    test::DiskImage image = model.Image(GetParam());
    if (cuts.empty() || cuts.back().first != image) cuts.emplace_back(std::move(image), 0);
    cuts.back().second = life.stages_done();
    return rocksdb::IOStatus::OK();
  });
  life.Run();
  life.store().disk().SetHook(nullptr);
  EXPECT_GT(cuts.size(), 50);
  RecordProperty("images", static_cast<int>(cuts.size()));

  test::DiskImage last_slow;
  for (size_t i = 0; i < cuts.size() && !HasFailure(); ++i) {
    const auto& [image, done] = cuts[i];
    SCOPED_TRACE(fmt::format("image {}, after {} stages", i, done));
    const test::DiskImage slow = Without(image, "fast");
    const bool slow_changed = std::exchange(last_slow, slow) != slow;
    // Other sweeps cover what an unsynced write does to the fast disk.
    if (!slow_changed && GetParam() != test::Survival::kNothing) continue;
    SimulatedStore both(image);
    ExpectSoundWithSnapshots(life, both, done);
    if (done >= 3) {
      EXPECT_EQ(both.Contents("a"), BytesOf("a"));
    }

    if (!slow_changed || !slow.contains("slow/safepoint/manifest")) continue;
    SimulatedStore recovered(slow);
    ASSERT_OK(Recover(recovered.options().engine, IgnoreProgress));
    ExpectSoundWithSnapshots(life, recovered, done);
  }
}

INSTANTIATE_TEST_SUITE_P(Each, SnapshotPowerCutTest,
                         ::testing::Values(test::Survival::kNothing, test::Survival::kNames));

TEST(SnapshotFaultTest, AnyFailedWriteOfAManifestLeavesTheSnapshotWholeOrGone) {
  int failures = 0;
  for (bool failed = true; failed && !HasFailure(); ++failures) {
    SCOPED_TRACE(failures);
    SnapshotLife life;
    failed = false;
    int seen = 0;
    // The disk stays down, so that nothing can be undone either.
    life.store().disk().SetHook([&](const test::SimulatedDisk::Io& io, const test::DiskModel&) {
      failed |= io.path.find(".snapshot") != std::string::npos && seen++ == failures;
      return failed && io.path.starts_with("slow") ? rocksdb::IOStatus::IOError("planted")
                                                   : rocksdb::IOStatus::OK();
    });
    try {
      life.Run(&failed);
    } catch (const std::runtime_error& error) {
      EXPECT_TRUE(failed) << error.what();
    }
    life.store().disk().SetHook(nullptr);
    life.store().options().engine.snapshot_schedule = {};
    Must(life.store().Close());
    ExpectSoundWithSnapshots(life, life.store(), life.stages_done());
  }
  EXPECT_GT(failures, 20);
}

// A store whose only copy of some files, and of some rows, is the snapshot "one".
test::DiskImage StoreWithASnapshot() {
  SimulatedStore store;
  Must(store.Open());
  for (const char* name : {"a", "b"}) store.MakeFile(name, BytesOf(name));
  Must(store.snapshots().Create("one"));
  for (int round = 0; round < 6; ++round) {  // until a compaction has replaced its tables
    store.MakeFile(std::to_string(round));
    Must(store.store().TakeSafepoint());
  }
  for (const char* name : {"a", "b"}) Must(store.Unlink(name));
  Must(store.store().TakeSafepoint());
  Must(store.Close());
  return ImageOf(store.scratch().path());
}

void ExpectSnapshotToOutlastASafepoint(SimulatedStore& store) {
  Must(store.store().TakeSafepoint());
  store.Reopen();
  EXPECT_TRUE(store.FilesInSnapshot("one") == FilesExpectedIn("one"));
}

TEST(SnapshotFaultTest, OneDamagedFileOfMetadataCostsNothingAndIsMended) {
  const test::DiskImage sound = StoreWithASnapshot();
  int hurt = 0;
  for (const auto& [path, contents] : sound) {
    if (!contents || !path.starts_with("slow/safepoint")) continue;
    for (const bool removed : {false, true}) {
      SCOPED_TRACE(path + (removed ? " is removed" : " has a flipped bit"));
      test::DiskImage image = sound;
      image[path] = std::make_shared<std::string>(
          std::string(*contents).replace(30, 1, 1, static_cast<char>((*contents)[30] ^ 1)));
      if (removed) image.erase(path);
      SimulatedStore store(image);
      EXPECT_NE(store.Faults(), "");
      if (++hurt % 4 < 2) {
        EXPECT_TRUE(store.Check({.repair = true}).sound());
      }
      Must(store.Open());
      EXPECT_TRUE(store.FilesInSnapshot("one") == FilesExpectedIn("one"));
      EXPECT_EQ(Must(store.store().Scrub(IgnoreProgress)).totals.unmended_faults, 0);
      ExpectSnapshotToOutlastASafepoint(store);
      EXPECT_EQ(store.Faults(), "");
    }
  }
  EXPECT_GE(hurt, 16);
}

TEST(SnapshotFaultTest, ReadsThatFailWhileItIsOpenedDoNotHarmTheStore) {
  SimulatedStore store(StoreWithASnapshot());
  int failures = 0;
  for (bool failed = true; failed; ++failures) {
    Must(store.Open());
    int reads = 0;
    failed = false;
    store.disk().SetHook([&](const test::SimulatedDisk::Io& io, const test::DiskModel&) {
      if (!io.path.starts_with("slow/safepoint") || reads++ < failures)
        return rocksdb::IOStatus::OK();
      failed = true;
      return rocksdb::IOStatus::IOError("planted");
    });
    const int code = store.Find(".snapshots/one/a").code();
    store.disk().SetHook(nullptr);
    EXPECT_TRUE(code == 0 || code == EIO) << code;
    EXPECT_TRUE(store.FilesInSnapshot("one") == FilesExpectedIn("one"));
    Must(store.Close());
  }
  EXPECT_GT(failures, 3);
}

TEST(SnapshotFaultTest, RebuildingTheDatabaseKeepsItEvenWithoutASafepoint) {
  test::DiskImage image = StoreWithASnapshot();
  for (const char* path :
       {"fast/db/CURRENT", "slow/safepoint/manifest", "slow/safepoint-copy/manifest"}) {
    image.erase(path);
  }
  SimulatedStore store(image);
  EXPECT_TRUE(store.Check({.repair = true}).sound());
  Must(store.Open());
  ExpectSnapshotToOutlastASafepoint(store);
  EXPECT_EQ(store.Faults(), "");
}

TEST(SnapshotFaultTest, OneWhoseManifestsCannotBeReadLosesNothingAndCanBeDeleted) {
  const test::DiskImage sound = StoreWithASnapshot();
  const auto is_manifest = [](const std::string& path) { return path.ends_with(".snapshot"); };
  test::DiskImage image = sound;
  for (auto& [path, contents] : image) {
    if (is_manifest(path)) contents = std::make_shared<std::string>("unreadable");
  }
  SimulatedStore store(image);
  EXPECT_NE(store.Faults().find("has no sound manifest"), std::string::npos);
  Must(store.Open());
  Must(store.store().TakeSafepoint());
  Must(store.Close());

  test::DiskImage readable_again = ImageOf(store.scratch().path());
  for (const auto& [path, contents] : sound) {
    if (is_manifest(path)) readable_again[path] = contents;
  }
  SimulatedStore mended(readable_again);
  Must(mended.Open());
  ExpectSnapshotToOutlastASafepoint(mended);

  Must(store.Open());
  ASSERT_OK(store.snapshots().Delete(store.snapshots().List().at(0).name));
  EXPECT_EQ(store.store().stats().engine.slow.held_bytes, 0);
  EXPECT_EQ(store.Faults(), "");
}

TEST(SnapshotFaultTest, FullStoreKeepsItsSnapshotsAndCanDeleteThem) {
  SimulatedStore store;
  store.options().engine.fast_size_bytes = 16 * kMiB;
  store.disk().LimitSlowDisk(40 * kMiB);
  Must(store.Open());
  const std::string bytes = RandomBytes(15 * kMiB, 1);
  store.MakeFile("kept", bytes);
  Must(store.snapshots().Create("one"));
  Must(store.Unlink("kept"));
  int seed = 2;
  const auto write_more = [&] {
    ++seed;
    return store.Write(store.MakeFile(std::to_string(seed)), 0, RandomBytes(100'000, seed));
  };
  while (write_more().ok()) ASSERT_LT(seed, 400);

  const uint64_t safepoints = store.store().stats().engine.safepoint.taken;
  for (int refusals = 0; refusals < 10; refusals += write_more().code() == ENOSPC ? 1 : 0) {
    ASSERT_LT(seed, 400);
  }
  EXPECT_EQ(store.store().stats().engine.safepoint.taken, safepoints);
  EXPECT_TRUE(store.FilesInSnapshot("one").at("kept") == bytes);

  ASSERT_OK(store.snapshots().Delete("one"));
  for (int i = 0; i < 100; ++i) ASSERT_OK(write_more());
  EXPECT_EQ(store.Faults(), "");
}

}  // namespace
}  // namespace hotrapfs::objstore
