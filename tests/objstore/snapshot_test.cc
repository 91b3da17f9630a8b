// Snapshots: what they keep, what they cost, and how they come and go.

#include <filesystem>
#include <thread>

#include "base/manual_clock.h"
#include "objstore/export.h"
#include "objstore/recover.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"
#include "tiering/snapshot/snapshot_policy.h"

namespace hotrapfs::objstore {
namespace {

using FileMap = std::map<std::string, std::string>;
using NameList = std::vector<std::string>;

class SnapshotTest : public StoreTest {
 protected:
  void Create(const std::string& name) { Must(snapshots().Create(name)); }
  tiering::Stats Stats() { return store().stats().engine; }
  uint64_t SlowTableBytes() { return test::DiskUsage(options().engine.slow_directory + "/levels"); }
  void LoseFastDirectory() {
    Must(Close());
    std::filesystem::remove_all(options().engine.fast_directory);
    std::filesystem::create_directory(options().engine.fast_directory);
  }
  void DeleteForGood(const std::string& path) {
    Must(Unlink(path));
    Must(store().TakeSafepoint());
  }
};

TEST_F(SnapshotTest, KeepsNamesAttributesAndDataAsTheyWere) {
  MakeDirectory("d");
  const InodeId file = MakeFile("d/f", "old");
  Must(Write(file, 3 * kChunkBytes, "tail"));
  Must(xattrs().Set(file, "user.a", "1"));
  Must(Link("d/f", "second"));
  Must(tree().Create(kRootInode, "link", {.mode = S_IFLNK, .symlink_target = "d/f"}, {}));
  for (int i = 0; i < 300; ++i) MakeFile(fmt::format("d/{}", i));
  const auto files_before = AllFiles();
  const NameList names_before = Names("d");
  const Attributes before = Stat("d/f");
  Create("a");

  Must(Write(file, 0, "new"));
  Must(inodes().Change(file, {.mode = 0600}));
  Must(xattrs().Remove(file, "user.a"));
  for (const char* path : {"d/f", "second", "link", "d/7"}) DeleteForGood(path);
  Reopen();

  EXPECT_EQ(FilesInSnapshot("a"), files_before);
  EXPECT_EQ(Names(".snapshots/a/d"), names_before);
  const Attributes kept = Stat(".snapshots/a/d/f");
  EXPECT_EQ(std::tie(kept.mode, kept.mtime, kept.link_count),
            std::tuple(before.mode, before.mtime, 2U));
  EXPECT_EQ(Id(".snapshots/a/second"), kept.id);
  EXPECT_EQ(Must(xattrs().Get(kept.id, "user.a")), "1");
  EXPECT_EQ(Must(inodes().ReadLink(Id(".snapshots/a/link"))), "d/f");
  EXPECT_EQ(Must(files().Seek(kept.id, 3, SEEK_DATA)), 3 * kChunkBytes);
  EXPECT_EQ(Id(".snapshots/a/d/../../.."), kRootInode);
}

TEST_F(SnapshotTest, CannotBeChanged) {
  const InodeId live = MakeFile("f", "data");
  MakeDirectory("d");
  Create("a");
  const InodeId kept = Id(".snapshots/a/f");
  for (const Status& status :
       {Write(kept, 0, "x"), Truncate(kept, 0), inodes().Change(kept, {.mode = 0}).status(),
        inodes().Protect(kept, {}), xattrs().Set(kept, "user.a", ""),
        files().Allocate(kept, 0, 0, 1), files().CopyRange(live, 0, kept, 0, 1).status(),
        Unlink(".snapshots/a/f"), Make(".snapshots/a/g", S_IFREG).status(),
        Make(".snapshots/b", S_IFDIR).status(), Link(".snapshots/a/f", "g"),
        Rename(".snapshots/a/f", "g"), Rename("f", ".snapshots/a/g"),
        RemoveDirectory(".snapshots/a"), RemoveDirectory(".snapshots"), Rename("d", ".snapshots"),
        Rename(".snapshots", "e")}) {
    EXPECT_EQ(status.code(), EROFS) << status.message();
  }
  ASSERT_OK(snapshots().Delete("a"));
  EXPECT_EQ(Read(kept, 0, 1).code(), ESTALE);
}

TEST_F(SnapshotTest, TheirDirectoryIsUnlistedAndGivesWayToARealFile) {
  EXPECT_EQ(Find(".snapshots").code(), ENOENT);
  Create("a");
  EXPECT_EQ(Names(""), NameList());
  EXPECT_EQ(Names(".snapshots"), NameList{"a"});
  ASSERT_OK(snapshots().Delete("a"));

  MakeFile(".snapshots", "mine");
  Create("b");
  EXPECT_EQ(Contents(".snapshots"), "mine");
  EXPECT_TRUE(Must(snapshots().DirectoryIsHidden()));
  options().snapshot_directory = ".old";
  Reopen();
  EXPECT_EQ(Contents(".old/b/.snapshots"), "mine");
}

TEST_F(SnapshotTest, NamesAreChecked) {
  for (const std::string& name : NameList{".", "..", "a/b", "a\nb", "\xff", "-f", "auto-1",
                                          std::string(129, 'x'), std::string("a\0b", 3)}) {
    EXPECT_EQ(snapshots().Create(name).code(), EINVAL);
  }
  Create("é $(x) \"y\"");
  EXPECT_EQ(snapshots().Create("é $(x) \"y\"").code(), EEXIST);
  EXPECT_EQ(snapshots().Delete("other").code(), ENOENT);
  EXPECT_NE(Must(snapshots().Create("")).name, Must(snapshots().Create("")).name);
}

TEST_F(SnapshotTest, IsOfOneMomentWhileAWriterGoesOn) {
  // The later file in the order of sealing is written first.
  const InodeId second = MakeFile("second", "00000000");
  const InodeId first = MakeFile("first", "00000000");
  std::jthread writer([&](const std::stop_token& stop) {
    for (int n = 1; !stop.stop_requested(); ++n) {
      for (const InodeId id : {first, second}) EXPECT_OK(Write(id, 0, fmt::format("{:08}", n)));
    }
  });
  for (int i = 0; i < 10; ++i) {
    const int written_before = std::stoi(Contents("second"));
    Create(std::to_string(i));
    const auto kept = FilesInSnapshot(std::to_string(i));
    const int ahead = std::stoi(kept.at("first")) - std::stoi(kept.at("second"));
    EXPECT_TRUE(ahead == 0 || ahead == 1) << ahead;
    EXPECT_GE(std::stoi(kept.at("second")), written_before);
  }
}

TEST_F(SnapshotTest, ListSaysWhatDeletingFreesWithoutTheSlowDisk) {
  MakeFile("both", RandomBytes(2 * kMiB, 1));
  MakeFile("only-a", RandomBytes(kMiB, 2));
  Create("a");
  Must(Unlink("only-a"));
  Create("b");
  DeleteForGood("both");
  Reopen();

  const auto mebibytes = [](uint64_t bytes) { return bytes / kMiB; };
  const uint64_t reads = Stats().slow.traffic.reads;
  std::vector<SnapshotInfo> list = snapshots().List();
  EXPECT_EQ(mebibytes(list.at(0).freed_bytes), 1);
  EXPECT_EQ(mebibytes(list.at(1).freed_bytes), 0);
  EXPECT_EQ(mebibytes(Stats().snapshots.data_bytes), 3);
  EXPECT_TRUE(Stat(".snapshots/a").is_directory());
  EXPECT_EQ(Stats().slow.traffic.reads, reads);

  ASSERT_OK(snapshots().Delete("a"));
  EXPECT_EQ(mebibytes(SlowTableBytes()), 2);
  EXPECT_EQ(mebibytes(snapshots().List().at(0).freed_bytes), 2);
  ASSERT_OK(snapshots().Delete("b"));
  EXPECT_EQ(mebibytes(SlowTableBytes()), 0);
  EXPECT_EQ(Stats().slow.held_bytes, 0);
}

TEST_F(SnapshotTest, ReadingMakesNothingHot) {
  MakeFile("f", RandomBytes(50'000, 1));
  Create("a");
  Evict("");
  Reopen();
  for (int i = 0; i < 20; ++i) EXPECT_EQ(FilesInSnapshot("a").at("f"), RandomBytes(50'000, 1));
  Must(store().volume().engine.Settle());
  EXPECT_EQ(Stats().ralt.accesses, 0);
  EXPECT_EQ(Where("f").fast_bytes, 0);
}

TEST_F(SnapshotTest, CopyOutSharesTheDataAndOutlivesTheSnapshot) {
  const auto bytes = [](int i) { return RandomBytes(300'000, i); };
  for (int i = 0; i < 3; ++i) MakeFile(std::to_string(i), bytes(i));
  Create("a");
  // One is held, one is deleted but most likely not reaped yet, and one is live.
  DeleteForGood("0");
  Must(Unlink("1"));
  Must(store().volume().orphans.FreeQueued());
  MakeDirectory("back");
  Must(placement().Pin(Id("back"), IgnoreProgress));
  const uint64_t demoted = Stats().movement.demoted_bytes;
  for (int i = 0; i < 3; ++i) {
    const InodeId from = Id(fmt::format(".snapshots/a/{}", i));
    EXPECT_EQ(Must(files().CopyRange(from, 0, MakeFile(fmt::format("back/{}", i)), 0, kGiB)),
              300'000);
  }
  ASSERT_OK(snapshots().Delete("a"));
  Must(store().volume().engine.Settle());
  EXPECT_EQ(Stats().movement.demoted_bytes, demoted);
  EXPECT_EQ(Where("back").slow_bytes, 0);
  LoseFastDirectory();
  ASSERT_OK(Recover(options().engine, IgnoreProgress));
  Must(Open());
  for (int i = 0; i < 3; ++i) EXPECT_EQ(Contents(fmt::format("back/{}", i)), bytes(i));
}

TEST_F(SnapshotTest, RecoverAndExportStartFromOneAndKeepTheOthers) {
  MakeFile("old", "1");
  Create("a");
  Must(Unlink("old"));
  MakeFile("new", "2");
  Create("b");
  MakeFile("newest", "3");
  Must(store().TakeSafepoint());
  Must(Close());

  tiering::Options from = options().engine;
  from.from_snapshot = "a";
  const std::string out = scratch().path() + "/out";
  EXPECT_EQ(Must(Export(from, out, IgnoreProgress)).files, 1);
  EXPECT_TRUE(std::filesystem::exists(out + "/old"));

  LoseFastDirectory();
  from.from_snapshot = "c";
  EXPECT_EQ(Recover(from, IgnoreProgress).code(), ENOENT);
  from.from_snapshot = "a";
  CheckReport repairs;
  ASSERT_OK(Recover(from, IgnoreProgress, &repairs));
  EXPECT_EQ(repairs.faults, 0);
  for (int recoveries = 0; recoveries < 2; ++recoveries) {
    EXPECT_EQ(Faults(), "");
    Must(Open());
    EXPECT_EQ(AllFiles(), (FileMap{{"old", "1"}}));
    EXPECT_EQ(FilesInSnapshot("b"), (FileMap{{"new", "2"}}));
    LoseFastDirectory();
    ASSERT_OK(Recover(options().engine, IgnoreProgress));
  }
}

TEST_F(SnapshotTest, ScrubNamesTheSnapshotThatHasLostData) {
  const std::string bytes = RandomBytes(20'000, 1);
  MakeFile("f", bytes);
  Create("a");
  DeleteForGood("f");
  ASSERT_EQ(Corrupt(bytes.substr(100, 32)), 1);
  const ScrubReport report = Must(store().Scrub(IgnoreProgress));
  ASSERT_EQ(report.totals.unmended_faults, 1);
  EXPECT_NE(report.faults.at(0).description.find("snapshot 'a'"), std::string::npos);
  EXPECT_EQ(ReadAll(Id(".snapshots/a/f")).code(), EBADMSG);
  EXPECT_NE(Faults().find("snapshot 'a'"), std::string::npos);
  Must(Open());
  ASSERT_OK(snapshots().Delete("a"));
}

TEST(SnapshotScheduleTest, KeepsTheFirstOfEachOfTheLatestPeriods) {
  const WallTime monday = std::chrono::sys_days(std::chrono::January / 5 / 2026);
  std::vector<WallTime> times;
  for (int half_hours = 0; half_hours < 60 * 48; ++half_hours) {
    times.push_back(monday + std::chrono::minutes(30) * half_hours);
    const std::vector<bool> kept = tiering::KeptBySchedule({2, 2, 2}, times);
    size_t next = 0;
    std::erase_if(times, [&](WallTime) { return !kept[next++]; });
  }
  NameList names;
  for (const WallTime time : times) names.push_back(tiering::NameOfMoment(time));
  EXPECT_EQ(names, (NameList{"2026-02-23-000000", "2026-03-02-000000", "2026-03-04-000000",
                             "2026-03-05-000000", "2026-03-05-220000", "2026-03-05-230000"}));
}

TEST(SnapshotScheduleTest, FollowsTheSafepointsAndNeverWakesTheDiskItself) {
  ManualClock clock(std::chrono::sys_days(std::chrono::January / 5 / 2026));
  TestStore store;
  store.options().engine.clock = &clock;
  store.options().engine.scrub_interval.reset();
  store.options().engine.snapshot_schedule = {.hours = 2};
  Must(store.Open());
  Must(store.snapshots().Create("mine"));
  const auto live_for = [&](Duration time) {
    clock.Advance(time);
    Must(store.store().volume().engine.Settle());
  };
  for (int hour = 0; hour < 4; ++hour) {
    Must(store.files().Sync(store.MakeFile(std::to_string(hour), "data")));
    live_for(std::chrono::hours(1));
  }
  const NameList kept = {"mine", "auto-2026-01-05-030000", "auto-2026-01-05-040000"};
  EXPECT_EQ(store.Names(".snapshots"), kept);
  EXPECT_EQ(store.FilesInSnapshot(kept[1]).size(), 3);
  const uint64_t written = store.store().stats().engine.slow.traffic.written_bytes;
  live_for(std::chrono::days(3));
  EXPECT_EQ(store.store().stats().engine.slow.traffic.written_bytes, written);

  store.options().engine.snapshot_schedule = {};
  store.Reopen();
  Must(store.store().TakeSafepoint());
  EXPECT_EQ(store.Names(".snapshots"), kept);
  EXPECT_EQ(store.Faults(), "");
}

}  // namespace
}  // namespace hotrapfs::objstore
