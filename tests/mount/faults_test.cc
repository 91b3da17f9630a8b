// Crashes, lost and damaged disks, full disks and stalled ones, as a user meets them.
#include <fcntl.h>
#include <sys/xattr.h>

#include <filesystem>
#include <thread>

#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

namespace fs = std::filesystem;

::testing::AssertionResult WritesResume(const MountedStore& store) {
  const FileSet files{store.path("resumed"), 10, kMiB, 99};
  const auto write = [&] {
    files.Write();
    SyncFile(files.Path(9));
  };
  if (!Eventually([&] { return ErrnoOf(write) == 0; })) return ::testing::AssertionFailure();
  return files.IsWhole();
}

// Whether the daemon comes to rest: fewer than a tenth of many samples find a thread running.
bool ComesToRest(const MountedStore& store) {
  constexpr int kSamples = 1000;
  return Eventually([&] {
    int running = 0;
    for (int sample = 0; sample < kSamples; ++sample) {
      for (const pid_t thread : ThreadsOf(store.pid())) running += SleepingIn(thread) ? 0 : 1;
    }
    return running < kSamples / 10;
  });
}

TEST(Crash, WhatWasSyncedSurvivesKillingTheDaemonUnderLoad) {
  MountedStore store;
  std::vector<FileSet> promised;
  for (uint64_t round = 1; round <= 3; ++round) {
    FileSet flood{store.path("flood" + std::to_string(round)), 100'000, 100 * kKiB, round};
    std::jthread load([&] { WriteUntilRefused(flood); });
    FileSet files{store.path("synced" + std::to_string(round)), 0, 30 * kKiB, 10 + round};
    fs::create_directory(files.directory);
    const UniqueFd held(open(store.path("held").c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0600));
    fs::remove(store.path("held"));
    for (; files.count < 20 || store.Stats()["store.logical_bytes"] < round * 60 * kMiB;
         ++files.count) {
      WriteFile(files.Path(files.count), files.Bytes(files.count));
      SyncFile(files.Path(files.count));
    }
    store.KillDaemon();
    load.join();
    promised.push_back(files);
    store.Remount();
    for (const FileSet& set : promised) EXPECT_TRUE(set.IsWhole());
  }
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(Recover, TheSlowDirectoryAloneGivesBackTheLastSafepoint) {
  MountedStore store;
  const FileSet saved{store.path("saved"), 500, 20 * kKiB};
  saved.Write();
  MustHotrapfs({"sync", store.path()});
  const std::string moment = "@" + std::to_string(store.Stats()["safepoint.timestamp_seconds"]);
  fs::remove_all(saved.directory);
  FileSet{store.path("later"), 100, 20 * kKiB, 2}.Write();
  MustHotrapfs({"evict", store.path()});
  store.Kill();

  const Command recover = {"recover", store.fast(), store.slow()};
  const std::string before = Fingerprint(store.scratch().path());
  EXPECT_TRUE(Refused(Hotrapfs(recover), "empty"));
  EXPECT_EQ(Fingerprint(store.scratch().path()), before);
  fs::remove_all(store.fast());
  fs::create_directory(store.fast());
  EXPECT_TRUE(
      Contains(MustHotrapfs(recover), Lines(MustExecute({"date", "-d", moment, "+%F %T"}))[0]));

  store.Mount();
  EXPECT_FALSE(fs::exists(store.path("later")));
  const FileSet added{store.path("added"), 100, 20 * kKiB, 3};
  added.Write();
  store.PushToSlow();
  EXPECT_TRUE(saved.IsWhole());
  EXPECT_TRUE(added.IsWhole());
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(Recover, ASafepointFallsDueByItselfAndAnIdleStoreTakesNone) {
  MountedStore store("safepoint_interval=200ms");
  WriteFile(store.path("file"), "data");
  SyncFile(store.path("file"));
  ASSERT_TRUE(
      Eventually([&] { return Contains(store.Stats().json(), "\"uncovered_seconds\": null"); }));
  const uint64_t taken = store.Stats()["safepoint.taken"];
  EXPECT_GE(taken, 1);
  EXPECT_TRUE(ComesToRest(store));
  EXPECT_EQ(store.Stats()["safepoint.taken"], taken);
}

TEST(Recover, AFastDirectoryFromAnOldBackupIsRefused) {
  MountedStore store;
  WriteFile(store.path("old"), "old");
  store.Unmount();
  const std::string backup = store.scratch().path() + "/backup";
  MustExecute({"cp", "-a", store.fast(), backup});
  store.Mount();
  WriteFile(store.path("new"), "new");
  MustHotrapfs({"sync", store.path()});
  store.Unmount();
  fs::remove_all(store.fast());
  fs::rename(backup, store.fast());

  const std::string before = Fingerprint(store.scratch().path());
  const Outcome outcome = store.TryMount();
  EXPECT_TRUE(Refused(outcome, "older"));
  EXPECT_TRUE(Contains(outcome.err, "recover"));
  EXPECT_EQ(Fingerprint(store.scratch().path()), before);
}

// A store whose files are all on the slow tier, and whose file 7 is about to be damaged.
class BitRot : public ::testing::Test {
 protected:
  BitRot() {
    files_.Write();
    MustHotrapfs({"sync", store_.path()});
    MustHotrapfs({"evict", store_.path()});
  }

  MountedStore store_;
  const FileSet files_{store_.path("d"), 20, 40 * kKiB};
};

TEST_F(BitRot, OnTheSlowTierCostsThatFileAloneAndCheckNamesIt) {
  store_.Unmount();
  ASSERT_EQ(FlipBitOf(files_.Bytes(7), store_.slow()), 1);
  {
    Process daemon({Binary(), "mount", "-f", store_.fast(), store_.slow(), store_.path()});
    ASSERT_TRUE(Eventually([&] { return Contains(daemon.err(), "info: mounted"); }));
    for (int number = 0; number < files_.count; ++number) {
      const auto read = [&] { EXPECT_EQ(ReadFile(files_.Path(number)), files_.Bytes(number)); };
      EXPECT_EQ(ErrnoOf(read), number == 7 ? EIO : 0) << number;
    }
    EXPECT_TRUE(Contains(daemon.err(), "error: "));
    EXPECT_TRUE(Contains(MustHotrapfs({"stats", store_.path()}), "damaged record"));
    store_.Unmount();
  }
  const Outcome check = store_.Check();
  EXPECT_TRUE(Refused(check, "--repair"));
  EXPECT_TRUE(Contains(check.out, "d/7'"));

  const std::string out = store_.scratch().path() + "/out";
  EXPECT_TRUE(Refused(Hotrapfs({"export", store_.fast(), store_.slow(), out}), "d/7'"));
  EXPECT_EQ(ReadFile(out + "/d/8"), files_.Bytes(8));

  const Outcome repair = Hotrapfs({"check", "--deep", "--repair", store_.fast(), store_.slow()});
  EXPECT_TRUE(Contains(repair.out, "repaired: "));
  store_.Mount();
  EXPECT_EQ(ReadFile(files_.Path(8)), files_.Bytes(8));
  fs::remove(files_.Path(7));
  MustHotrapfs({"sync", store_.path()});
  store_.Unmount();
  EXPECT_TRUE(Succeeded(store_.Check()));
}

TEST_F(BitRot, OnTheFastTierIsServedFromTheSlowOneAndMended) {
  MustHotrapfs({"warm", store_.path()});
  store_.Unmount();
  ASSERT_EQ(FlipBitOf(files_.Bytes(7), store_.fast()), 1);
  store_.Mount();
  EXPECT_TRUE(files_.IsWhole());
  EXPECT_TRUE(Eventually([&] { return store_.Stats()["store.repaired_records"] >= 1; }));
  store_.Unmount();
  EXPECT_TRUE(Succeeded(store_.Check()));
}

TEST_F(BitRot, OnTheSlowTierIsMendedFromAFastCopy) {
  MustHotrapfs({"warm", store_.path()});
  store_.Unmount();
  ASSERT_EQ(FlipBitOf(files_.Bytes(7), store_.slow()), 1);
  EXPECT_EQ(store_.Check().exit_code, 1);
  MustHotrapfs({"check", "--deep", "--repair", store_.fast(), store_.slow()});
  store_.Mount();
  store_.PushToSlow();
  EXPECT_TRUE(files_.IsWhole());
}

TEST(FullDisk, AFullSlowDiskRefusesWritesUntilFilesAreDeleted) {
  const ScratchDisk disk(kGiB);
  MountedStore store(Layout{.slow = disk.store()});
  FileSet files{store.path("d"), 2000, kMiB};
  ASSERT_EQ(WriteUntilRefused(files), ENOSPC);
  EXPECT_GT(files.count, 900);
  EXPECT_TRUE(ComesToRest(store));
  store.Remount();
  EXPECT_TRUE(files.IsWhole());

  // Room for rewriting one table is left, and half of that will do.
  MustHotrapfs({"sync", store.path()});
  ASSERT_GE(disk.FreeBytes(), 32 * kMiB);
  WriteFile(disk.path() + "/stranger", std::string(disk.FreeBytes() - 16 * kMiB, 'x'));

  uint64_t live_bytes = 0;
  for (int number = 0; number <= files.count; ++number) {
    if (number % 5 == 0 && number < files.count) {
      live_bytes += kMiB;
    } else {
      fs::remove(files.Path(number));
    }
  }
  MustHotrapfs({"sync", store.path()});
  EXPECT_LE(DiskUsage(store.slow()), live_bytes * 14 / 10);
  EXPECT_TRUE(WritesResume(store));
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(FullDisk, MetadataThatOutgrowsTheFastTierIsRefusedUntilFilesAreDeleted) {
  MountedStore store;
  const FileSet kept{store.path("kept"), 10, 100 * kKiB};
  kept.Write();
  const FileSet holders{store.path("d"), 4000, 0};
  fs::create_directory(holders.directory);
  int error = 0;
  for (int number = 0; number < holders.count && error == 0; ++number) {
    const std::string path = holders.Path(number);
    const std::string value = RandomBytes(60 * kKiB, number);
    error = ErrnoOf([&] { WriteFile(path, ""); });
    if (error == 0 && setxattr(path.c_str(), "user.v", value.data(), value.size(), 0) != 0) {
      error = errno;
    }
  }
  ASSERT_EQ(error, ENOSPC);
  EXPECT_TRUE(ComesToRest(store));
  EXPECT_LE(store.Stats()["fast.peak_bytes"], 128 * kMiB);
  EXPECT_LE(DiskUsage(store.fast()), 128 * kMiB);
  DropCachedPages(kept.Path(0));
  EXPECT_TRUE(kept.IsWhole());
  fs::remove_all(holders.directory);
  EXPECT_TRUE(WritesResume(store));
}

TEST(FullDisk, AnotherProgramFillingTheFastDiskLosesNothing) {
  const ScratchDisk disk(200 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  const FileSet kept{store.path("kept"), 20, 100 * kKiB};
  kept.Write();
  FileSet{store.path("doomed"), 20, 100 * kKiB, 2}.Write();
  FileSet accepted{store.path("accepted"), 400, kMiB, 3};
  fs::create_directory(accepted.directory);
  store.Remount();

  const std::string filler = disk.path() + "/filler";
  EXPECT_TRUE(Refused(Execute({"dd", "if=/dev/zero", "of=" + filler, "bs=64K"}), "No space"));
  EXPECT_EQ(WriteUntilRefused(accepted), ENOSPC);
  EXPECT_TRUE(ComesToRest(store));
  EXPECT_TRUE(kept.IsWhole());
  EXPECT_EQ(fs::remove_all(store.path("doomed")), 21);

  fs::remove(filler);
  EXPECT_TRUE(WritesResume(store));
  store.Remount();
  EXPECT_TRUE(accepted.IsWhole());
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(FailedDisk, UnmountDoesNotClaimToHaveSavedWhatItCouldNot) {
  const ScratchDisk disk(200 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  const UniqueFd file(open(store.path("unsaved").c_str(), O_CREAT | O_WRONLY | O_CLOEXEC, 0600));
  disk.Fail();
  // It may be refused at once, or taken into memory; either way the store cannot be closed cleanly.
  std::ignore = write(file.get(), "data", 4);
  EXPECT_TRUE(Refused(Hotrapfs({"unmount", store.path()}), "cannot save"));
  EXPECT_TRUE(IsMounted(store.path()));
}

TEST(FailedDisk, ADeadSlowDiskCostsOnlyTheFilesThatNeedIt) {
  const ScratchDisk disk(200 * kMiB);
  MountedStore store(Layout{.slow = disk.store()});
  WriteFile(store.path("cold"), RandomBytes(50 * kKiB, 1));
  store.PushToSlow();
  disk.Fail();
  EXPECT_EQ(ErrnoOf([&] { ReadFile(store.path("cold")); }), EIO);
  EXPECT_EQ(fs::file_size(store.path("cold")), 50 * kKiB);
  EXPECT_TRUE(WritesResume(store));
  EXPECT_TRUE(Refused(Hotrapfs({"sync", store.path()}), "Input/output error"));
  EXPECT_TRUE(Contains(MustHotrapfs({"stats", store.path()}), "slow disk are failing"));
}

TEST(FailedDisk, AStalledSlowDiskHoldsUpOnlyWhatNeedsIt) {
  const ScratchDisk disk(200 * kMiB);
  MountedStore store(Layout{.slow = disk.store()});
  const FileSet before{store.path("before"), 50, 100 * kKiB};
  before.Write();
  store.Remount();
  // Whatever happens below, the daemon is not left waiting for the disk.
  const std::shared_ptr<void> thaw(nullptr, [&](void*) { disk.Thaw(); });
  disk.Freeze();
  Process sync({Binary(), "sync", store.path()});
  EXPECT_TRUE(ComesToRest(store));

  const RunOptions soon{
      .directory = store.path(), .input = "new", .limit = std::chrono::seconds(60)};
  const Command steps[] = {{"dd", "of=new", "conv=fsync"},
                           {"ls", "-lR"},
                           {"df", "."},
                           {"cat", "before/3"},
                           {"rm", "before/49"},
                           {Binary(), "stats", "."},
                           {Binary(), "where", "."}};
  for (const Command& step : steps) EXPECT_TRUE(Succeeded(Execute(step, soon)));
  EXPECT_TRUE(sync.running());
  disk.Thaw();
  EXPECT_TRUE(Succeeded(sync.Wait()));
}

TEST(Scrub, MendsWhatItCanAndNamesTheRest) {
  MountedStore store("scrub_interval=off");
  const FileSet both{store.path("both"), 5, 20 * kKiB, 1};
  const FileSet cold{store.path("cold"), 5, 20 * kKiB, 2};
  cold.Write();
  store.PushToSlow();
  both.Write();
  MustHotrapfs({"sync", store.path()});
  EXPECT_TRUE(Contains(MustHotrapfs({"scrub", store.path()}), ": no faults\n"));

  ASSERT_EQ(FlipBitOf(both.Bytes(1), store.slow()), 1);
  ASSERT_EQ(FlipBitOf(cold.Bytes(3), store.slow()), 1);
  const Outcome outcome = Hotrapfs({"scrub", store.path()});
  EXPECT_TRUE(Refused(outcome, "restore the damaged files"));
  EXPECT_TRUE(Contains(outcome.out, "damaged: '" + cold.Path(3) + "'\n"));
  EXPECT_TRUE(Contains(outcome.out, "2 faults, 1 mended, 1 damaged file\n"));
  store.PushToSlow();
  EXPECT_TRUE(both.IsWhole());
  EXPECT_EQ(store.Stats()["scrub.damaged_files"], 1);

  WriteFile(cold.Path(3), cold.Bytes(3));
  MustHotrapfs({"sync", store.path()});
  MustHotrapfs({"scrub", store.path()});
  EXPECT_TRUE(cold.IsWhole());
}

TEST(Scrub, RunsByItselfAtTheInterval) {
  const MountedStore store("scrub_interval=200ms");
  const FileSet files{store.path("d"), 5, 20 * kKiB};
  files.Write();
  MustHotrapfs({"evict", store.path()});
  ASSERT_EQ(FlipBitOf(files.Bytes(2), store.slow()), 1);
  EXPECT_TRUE(Eventually([&] { return store.Stats()["scrub.damaged_files"] == 1; }));
}

}  // namespace
}  // namespace hotrapfs::test
