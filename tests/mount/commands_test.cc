// The commands that act on a mount, and who may run them.
#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>
#include <set>

#include "base/text.h"
#include "fuse/protocol/control.h"
#include "mount/control/protocol.h"
#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

namespace fs = std::filesystem;

TEST(Usage, AMistakeExitsWithTwoAndNamesTheRemedy) {
  const std::pair<Command, const char*> cases[] = {
      {{}, "hotrapfs mount"},
      {{"stast", "/x"}, "'stats'"},
      {{"umount", "/x"}, "'unmount'"},
      {{"--verison"}, "'--version'"},
      {{"stats", "--jsn", "/x"}, "'--json'"},
      {{"check", "/a", "/b", "--depe"}, "'--deep'"},
      {{"stats", "--json", "--prometheus", "/x"}, "not both"},
      {{"mount", "/a", "/b"}, "missing MOUNTPOINT"},
      {{"mount", "/a", "/b", "/c", "-o"}, "Usage"},
      {{"mount", "-ofastsize=1G", "/a", "/b", "/c"}, "'fast_size'"},
      {{"mount", "/a", "/b", "/c", "-o", "ro", "-o", "fast_size=1M"}, "128M"},
      {{"sync", "/a", "/b"}, "unexpected '/b'"},
      {{"where"}, "missing PATH"},
      {{"/a", "/c"}, "FAST:SLOW"}};
  for (const auto& [arguments, remedy] : cases) {
    const Outcome outcome = Hotrapfs(arguments);
    EXPECT_TRUE(Refused(outcome, remedy, 2));
    EXPECT_EQ(outcome.out, "");
  }
}

TEST(Usage, AFailureExitsWithOne) {
  const ScratchDirectory plain;
  for (const char* command : {"stats", "top", "sync", "where", "pin", "unpin", "warm", "evict"}) {
    EXPECT_TRUE(Refused(Hotrapfs({command, plain.path()}), "not on a hotrapfs mount"));
    EXPECT_TRUE(Refused(Hotrapfs({command, plain.path() + "/none"}), "No such file"));
  }
  EXPECT_TRUE(Refused(Execute({"sh", "-c", "\"$0\" --version > /dev/full", Binary()}), "output"));
}

TEST(Where, PrintsOneLineForEachPathWhateverItsNameOrType) {
  MountedStore store;
  for (const char* name : {"[a,b]", "-dash", "new\nline\xff", "mount"}) {
    WriteFile(store.path(name), name);
  }
  ASSERT_EQ(mkfifo(store.path("fifo").c_str(), 0600), 0);
  fs::create_symlink("mount", store.path("link"));
  MustHotrapfs({"evict", "mount", "fifo"}, {.directory = store.path()});
  EXPECT_TRUE(Contains(Hotrapfs({"warm", store.path("link")}).err, "not followed"));

  const Outcome outcome =
      Hotrapfs({"where", "[a,b]", "new\nline\xff", "none", "mount", "fifo", "link", "--", "-dash"},
               {.directory = store.path()});
  EXPECT_TRUE(Refused(outcome, "'none'"));
  EXPECT_EQ(outcome.out,
            "fast  [a,b]\nfast  new\\nline\\xff\nslow  mount\nfast  fifo  (no data)\n"
            "fast  link  (the symlink itself)\nfast  -dash\n");
}

TEST(Where, TotalsADirectoryWithoutTouchingTheSlowDisk) {
  MountedStore store;
  const FileSet cold{store.path("d/cold"), 30, 64 * kKiB};
  cold.Write();
  store.PushToSlow();
  FileSet{store.path("d/new"), 10, 64 * kKiB, 2}.Write();
  MustExecute({"dd", "of=" + cold.Path(0), "bs=64K", "seek=2", "conv=notrunc,fsync"},
              {.input = RandomBytes(64 * kKiB, 3)});
  const uint64_t reads = store.Stats()["slow.disk_reads"];
  const std::string line = MustHotrapfs({"where", "d"}, {.directory = store.path()});
  EXPECT_EQ(line, "mixed d  (40 files: 10 fast, 29 slow, 1 mixed; 704.0 KiB fast, 1.9 MiB slow)\n");
  EXPECT_EQ(store.Where("d/cold/0"), "mixed");
  EXPECT_EQ(store.Where("d/new"), "fast");
  EXPECT_EQ(store.Stats()["slow.disk_reads"], reads);
}

TEST(Placement, WarmAndEvictReturnWhenTheDataHasMoved) {
  MountedStore store;
  const FileSet files{store.path("a/b"), 100, 200 * kKiB};
  files.Write();
  MustHotrapfs({"evict", store.path("a")});
  MustExecute({"touch", store.path("a/empty")});
  EXPECT_EQ(store.Where("a"), "slow");
  MustHotrapfs({"warm", store.path("a")});
  EXPECT_EQ(store.Where("a"), "fast");
  store.Remount();
  const uint64_t reads = store.Stats()["slow.disk_reads"];
  EXPECT_TRUE(files.IsWhole());
  EXPECT_EQ(store.Stats()["slow.disk_reads"], reads);
}

TEST(Placement, PinsPersistAreInheritedAndMustFit) {
  MountedStore store;
  FileSet{store.path("pinned"), 20, 100 * kKiB}.Write();
  store.PushToSlow();
  MustHotrapfs({"pin", store.path("pinned")});
  EXPECT_EQ(store.Where("pinned"), "fast");
  store.Remount();
  FileSet{store.path("pinned/later"), 20, 100 * kKiB, 2}.Write();
  FileSet{store.path("flood"), 160, kMiB, 3}.Write();

  const uint64_t pinned_bytes = store.Stats()["fast.pinned_bytes"];
  EXPECT_TRUE(Refused(Hotrapfs({"pin", store.path("flood")}), "160.0 MiB"));
  EXPECT_EQ(store.Stats()["fast.pinned_bytes"], pinned_bytes);
  EXPECT_TRUE(Contains(Hotrapfs({"evict", store.path()}).err, "40 pinned files stayed"));
  EXPECT_EQ(store.Where("pinned"), "fast");
  EXPECT_EQ(store.Where("flood"), "slow");

  MustHotrapfs({"unpin", store.path("pinned")});
  MustHotrapfs({"evict", store.path()});
  EXPECT_EQ(store.Where("pinned"), "slow");
}

TEST(Placement, AFileThatIsReadAgainComesBackByItself) {
  MountedStore store;
  const FileSet files{store.path("d"), 200, 20 * kKiB};
  files.Write();
  store.PushToSlow();
  EXPECT_TRUE(Eventually([&] {
    DropCachedPages(files.Path(77));
    EXPECT_EQ(ReadFile(files.Path(77)), files.Bytes(77));
    return store.Where("d/77") == "fast";
  }));
  EXPECT_EQ(store.Where("d/78"), "slow");
  EXPECT_GE(store.Stats()["movement.promoted_records"], 1);
}

TEST(Top, NamesTheProgramsAndFilesThatReadTheSlowDiskToRootAlone) {
  MountedStore store("allow_other");
  const std::string cold = store.path("cold\n\xff");
  WriteFile(cold, RandomBytes(20 * kKiB, 1));
  store.PushToSlow();
  WriteFile(store.path("fresh"), "fresh");
  SyncFile(store.path("fresh"));
  DropCachedPages(store.path("fresh"));
  MustExecute({"cat", store.path("fresh")});
  EXPECT_TRUE(Contains(MustHotrapfs({"top", store.path()}), "No program"));

  MustExecute({"cksum", cold});
  const std::vector<std::string> lines = Lines(MustHotrapfs({"top", store.path()}));
  EXPECT_TRUE(Contains(lines.at(1), "20.0 KiB"));
  EXPECT_TRUE(Contains(lines.at(1), "cksum"));
  EXPECT_TRUE(Contains(lines.back(), store.path("cold\\n\\xff")));
  EXPECT_TRUE(Refused(Hotrapfs({"top", store.path()}, {.user = kNobody}), "only root"));
}

TEST(Stats, ShowTheWriteBudgetWhichMustBeASize) {
  MountedStore store("ssd_write_budget=20M");
  EXPECT_EQ(store.Stats()["wear.budget_bytes"], 20 * kMiB);
  store.Unmount();
  EXPECT_TRUE(Refused(store.TryMount("ssd_write_budget=5%"), "not a percentage", 2));
}

TEST(Stats, TheGlanceAndTheJsonTellWhatHappened) {
  MountedStore store;
  const std::string noise = RandomBytes(kMiB, 1);
  WriteFile(store.path("noise"), noise);
  SyncFile(store.path("noise"));
  WriteFile(store.path("twin"), noise);
  WriteFile(store.path("text"), std::string(100 * kKiB, 'a'));
  MustHotrapfs({"sync", store.path()});

  const StatsReading stats = store.Stats();
  EXPECT_EQ(stats["store.logical_bytes"], 2 * kMiB + 100 * kKiB);
  EXPECT_EQ(stats["store.unique_bytes"], kMiB + 100 * kKiB);
  EXPECT_LT(stats["store.stored_bytes"], kMiB + 20 * kKiB);
  EXPECT_GE(stats["fast.written_bytes"], kMiB);
  EXPECT_GE(stats["slow.written_bytes"], kMiB);
  EXPECT_GE(stats["safepoint.taken"], 1);
  EXPECT_LE(stats["safepoint.age_seconds"], stats["uptime_seconds"] + 1);
  EXPECT_GE(stats["fuse.requests.write"], 3);

  const std::string glance = MustHotrapfs({"stats", store.path()});
  for (const char* part :
       {"fast       [", "slow       [", "of 128.0 MiB", "hit rate", " written", "last used",
        " old; no change", "compression saves", "dedup saves 1.0 MiB"}) {
    EXPECT_TRUE(Contains(glance, part));
  }
}

TEST(Stats, EveryMetricIsDeclaredOnceBeforeItsSamples) {
  const MountedStore store;
  const std::string text = MustHotrapfs({"stats", "--prometheus", store.path()});
  const std::string grammar =
      R"(# HELP hotrapfs_[a-z_]+ [A-Z].*|# TYPE hotrapfs_[a-z_]+(_total counter| gauge)|)"
      R"(hotrapfs_[a-z_]+\{([a-z_]+="[^"]*",?)+\} [0-9.e+-]+)";
  EXPECT_EQ(Execute({"grep", "-vxE", grammar}, {.input = text}).out, "");
  std::set<std::string> declared;
  std::string current;
  for (const std::string& line : Lines(text)) {
    if (line.starts_with("# TYPE ")) {
      current = line.substr(7, line.rfind(' ') - 7);
      EXPECT_TRUE(declared.insert(current).second) << line;
    } else if (!line.starts_with("#")) {
      EXPECT_EQ(line.substr(0, line.find('{')), current);
    }
  }
  const std::string label = "{mountpoint=\"" + store.path() + "\"";
  EXPECT_TRUE(Contains(text, "hotrapfs_fast_size_bytes" + label + "} 134217728\n"));
  EXPECT_TRUE(Contains(text, "hotrapfs_fuse_requests_total" + label + ",operation=\"write\"} 0\n"));
}

TEST(Stats, WatchingFollowsChangesAndDoesNotHoldTheMount) {
  MountedStore store;
  Process watch({Binary(), "stats", "--watch", "--json", store.path()});
  ASSERT_TRUE(Eventually([&] { return Contains(watch.out(), "\"inodes\":1,"); }));
  WriteFile(store.path("file"), "");
  ASSERT_TRUE(Eventually([&] { return Contains(watch.out(), "\"inodes\":2,"); }));
  store.Unmount();
  const Outcome end = watch.Wait();
  EXPECT_EQ(end.exit_code, 1);
  for (const std::string& line : Lines(end.out)) EXPECT_EQ(StatsReading(line)["pid"], store.pid());
}

TEST(OtherUsers, CanNeitherChangeTheStoreNorLearnOfHiddenFiles) {
  MountedStore store;
  const FileSet open{store.path("open"), 3, kKiB};
  open.Write();
  fs::create_hard_link(open.Path(0), store.path("again"));
  FileSet{store.path("secret"), 50, kKiB, 2}.Write();
  fs::permissions(store.path("secret"), fs::perms::owner_all);
  const RunOptions other{.directory = store.path(), .user = kNobody};

  for (const char* command : {"sync", "scrub", "pin", "unpin", "warm", "evict"}) {
    EXPECT_TRUE(Refused(Hotrapfs({command, "."}, other), "only root")) << command;
  }
  EXPECT_TRUE(Refused(Hotrapfs({"import", "/etc", "open"}, other), "only root"));
  EXPECT_TRUE(Refused(Hotrapfs({"unmount", store.path()}, other), "only root"));
  EXPECT_TRUE(Refused(Execute({"cat", "secret/0"}, other), "denied"));
  EXPECT_TRUE(Refused(Execute({"tee", "open/0"}, other), "denied"));
  EXPECT_TRUE(Refused(Hotrapfs({"where", "secret/0"}, other), "denied"));
  EXPECT_TRUE(Refused(Hotrapfs({"where", "secret"}, other), "denied"));
  EXPECT_EQ(MustHotrapfs({"where", "."}, other),
            "fast  .  (3 files: 3 fast, 0 slow, 0 mixed; 3.0 KiB fast, 0 B slow; 1 unreadable)\n");
  EXPECT_EQ(StatsReading(MustHotrapfs({"stats", "--json", "."}, other))["pid"], store.pid());
}

TEST(OtherUsers, CannotReadTheStoresOwnFiles) {
  MountedStore store;
  FileSet{store.path("d"), 20, 100 * kKiB}.Write();
  MustHotrapfs({"sync", store.path()});
  const Command readable = {"find", store.fast(), store.slow(), "-type", "f", "-readable"};
  EXPECT_NE(MustExecute(readable), "");
  EXPECT_EQ(Execute(readable, {.user = kNobody}).out, "");
}

TEST(ControlChannel, ABadRequestIsAnsweredAndTheDaemonCarriesOn) {
  const MountedStore store;
  const UniqueFd root(open(store.path().c_str(), O_RDONLY | O_CLOEXEC));
  const auto answer = [&](const std::string& request) {
    return Must(mount::DecodeReply(Must(fuse::CallControl(root.get(), request)))).status.code();
  };
  for (const size_t size : {size_t{0}, size_t{1}, size_t{9}, fuse::kMaxControlBytes}) {
    EXPECT_EQ(answer(RandomBytes(size, size)), EPROTO);
  }
  EXPECT_EQ(answer(mount::EncodeRequest({mount::Operation::kPoll, 12345})), ESRCH);
  EXPECT_EQ(answer(mount::EncodeRequest({mount::Operation::kWhereFile})), EISDIR);
  EXPECT_EQ(answer(mount::EncodeRequest(
                {mount::Operation::kImport, 0, store.scratch().Subdirectory("d")})),
            EXDEV);
  EXPECT_EQ(answer(mount::EncodeRequest({mount::Operation::kStats})), 0);
}

}  // namespace
}  // namespace hotrapfs::test
