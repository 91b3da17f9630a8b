// mount, unmount, fstab, and all that they refuse.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include <csignal>
#include <filesystem>

#include "base/text.h"
#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

namespace fs = std::filesystem;

// A store that holds one file, and is not mounted.
class ClosedStore : public ::testing::Test {
 protected:
  ClosedStore() {
    WriteFile(store_.path("kept"), "kept");
    store_.Unmount();
  }

  std::string NewDirectory(const std::string& name) { return store_.scratch().Subdirectory(name); }

  // Whether the command is refused, and changes nothing in the scratch directory.
  ::testing::AssertionResult RefusedUntouched(const Command& arguments, const std::string& cause) {
    const std::string before = Fingerprint(store_.scratch().path());
    const Outcome outcome = Hotrapfs(arguments);
    if (outcome.exit_code == 0) Hotrapfs({"unmount", arguments.back()});
    if (Fingerprint(store_.scratch().path()) != before) {
      return ::testing::AssertionFailure() << "something was written; " << outcome;
    }
    return Refused(outcome, cause);
  }

  ::testing::AssertionResult MountRefused(const std::string& fast, const std::string& slow,
                                          const std::string& cause) {
    return RefusedUntouched({"mount", fast, slow, store_.path()}, cause);
  }

  MountedStore store_;
};

TEST_F(ClosedStore, AMissingDirectoryIsRefused) {
  const std::string missing = store_.scratch().path() + "/missing";
  EXPECT_TRUE(MountRefused(missing, store_.slow(), "fast directory"));
  EXPECT_TRUE(MountRefused(store_.fast(), missing, "does not exist"));
  EXPECT_TRUE(MountRefused(NewDirectory("empty"), store_.slow(), "recover"));
  EXPECT_TRUE(MountRefused(store_.fast(), NewDirectory("empty"), "slow directory"));
}

TEST_F(ClosedStore, SwappedAndForeignDirectoriesAreRefused) {
  EXPECT_TRUE(MountRefused(store_.slow(), store_.fast(), "swapped"));
  MountedStore other;
  other.Unmount();
  const std::string others_before = Fingerprint(other.slow());
  EXPECT_TRUE(MountRefused(store_.fast(), other.slow(), "different stores"));
  EXPECT_EQ(Fingerprint(other.slow()), others_before);

  WriteFile(NewDirectory("photos") + "/cat.jpg", "cat");
  EXPECT_TRUE(MountRefused(NewDirectory("empty"), NewDirectory("photos"), "not empty"));
  EXPECT_TRUE(MountRefused(NewDirectory("empty"), NewDirectory("empty"), "separate"));
  EXPECT_TRUE(MountRefused(NewDirectory("outer"), NewDirectory("outer/inner"), "separate"));
}

TEST_F(ClosedStore, ANewerFormatIsRefused) {
  for (const std::string& directory : {store_.fast(), store_.slow()}) {
    const std::string label = ReadFile(directory + "/label");
    const size_t version = label.find("format 2");
    ASSERT_NE(version, std::string::npos) << label;
    WriteFile(directory + "/label", std::string(label).replace(version, 8, "format 3"));
    EXPECT_TRUE(MountRefused(store_.fast(), store_.slow(), "newer"));
    WriteFile(directory + "/label", label);
  }
}

TEST_F(ClosedStore, AMountedStoreIsRefusedAndItsMountIsNamed) {
  store_.Mount("ro");  // so that the daemon itself writes nothing meanwhile
  const std::string where = "already mounted at " + Quoted(store_.path());
  const std::string second = NewDirectory("second");
  EXPECT_TRUE(RefusedUntouched({"mount", store_.fast(), store_.slow(), second}, where));
  store_.Remount();
  EXPECT_TRUE(Refused(Hotrapfs({"mount", store_.fast(), store_.slow(), second}), where));
  EXPECT_TRUE(Refused(store_.Check(), where));
  EXPECT_TRUE(Refused(Hotrapfs({"export", store_.fast(), store_.slow(), second}), where));
  EXPECT_EQ(ReadFile(store_.path("kept")), "kept");
}

TEST_F(ClosedStore, ABadMountPointIsRefusedBeforeAStoreIsMade) {
  const std::string fast = NewDirectory("new/fast");
  const std::string slow = NewDirectory("new/slow");
  const std::string file = store_.scratch().path() + "/file";
  WriteFile(file, "");
  const MountedStore other;
  const std::pair<std::string, const char*> cases[] = {
      {file + "-missing", "does not exist"},    {file, "not a directory"},
      {NewDirectory("new"), "contains"},        {fast, "lies in"},
      {NewDirectory("new/slow/in"), "lies in"}, {other.path(), "busy"}};
  for (const auto& [mountpoint, cause] : cases) {
    EXPECT_TRUE(RefusedUntouched({"mount", fast, slow, mountpoint}, cause));
  }
}

TEST_F(ClosedStore, FstabNeverCreatesAStore) {
  const std::string source = NewDirectory("ssd") + ":" + NewDirectory("hdd");
  EXPECT_TRUE(RefusedUntouched({source, store_.path()}, "ssd"));
  EXPECT_TRUE(RefusedUntouched({store_.fast() + ":" + NewDirectory("hdd"), store_.path()}, "hdd"));
}

TEST_F(ClosedStore, AReadOnlyMountWritesNothing) {
  const std::string before = Fingerprint(store_.fast()) + Fingerprint(store_.slow());
  store_.Mount("ro");
  EXPECT_EQ(ReadFile(store_.path("kept")), "kept");
  EXPECT_EQ(ErrnoOf([&] { WriteFile(store_.path("new"), ""); }), EROFS);
  for (const char* command : {"sync", "pin", "evict"}) {
    EXPECT_TRUE(Refused(Hotrapfs({command, store_.path()}), "read-only")) << command;
  }
  store_.Unmount();
  EXPECT_EQ(Fingerprint(store_.fast()) + Fingerprint(store_.slow()), before);
}

TEST_F(ClosedStore, AStoreThatIsStillClosingIsWaitedFor) {
  store_.Mount("plain_fuse");  // or the unmount itself would wait
  WriteFile(store_.path("late"), "late");
  const UniqueFd first = OpenProcess(store_.pid());
  SignalProcess(first, SIGSTOP);
  ASSERT_EQ(umount2(store_.path().c_str(), MNT_DETACH), 0);
  Process second({Binary(), "mount", store_.fast(), store_.slow(), store_.path()});
  ASSERT_TRUE(Eventually([&] {
    // The new daemon pauses between its attempts to lock the store.
    const std::vector<pid_t> children = ChildrenOf(second.pid());
    const auto call = children.empty() ? std::nullopt : SleepingIn(children[0]);
    return call && call->number == SYS_clock_nanosleep;
  }));
  SignalProcess(first, SIGCONT);
  ASSERT_TRUE(Succeeded(second.Wait()));
  store_.Adopt();
  EXPECT_EQ(ReadFile(store_.path("late")), "late");
}

TEST_F(ClosedStore, AStopSignalUnmountsCleanlyAndTheLogSaysSo) {
  for (const int signal : {SIGTERM, SIGINT}) {
    Process daemon({Binary(), "mount", "-f", store_.fast(), store_.slow(), store_.path()});
    ASSERT_TRUE(Eventually([&] { return Contains(daemon.err(), "info: mounted"); }));
    EXPECT_EQ(store_.Stats()["pid"], daemon.pid());
    WriteFile(store_.path("last"), "?" + std::to_string(signal));
    const UniqueFd busy(open(store_.path("last").c_str(), O_RDWR | O_CLOEXEC));
    void* const page = mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, busy.get(), 0);
    ASSERT_NE(page, MAP_FAILED);
    *static_cast<char*>(page) = '!';
    daemon.Signal(signal);
    const Outcome end = daemon.Wait();
    munmap(page, 1);
    EXPECT_TRUE(Succeeded(end));
    EXPECT_TRUE(Contains(end.err, "the store is closed"));
    EXPECT_FALSE(IsMounted(store_.path()));
    store_.Mount();
    EXPECT_EQ(ReadFile(store_.path("last")), "!" + std::to_string(signal));
    store_.Unmount();
  }
}

TEST_F(ClosedStore, TheDaemonLetsGoOfItsCallerAndRaisesItsFileLimit) {
  // The substitution ends only when nobody holds its pipe, as descriptor 1, 2 or 9.
  const std::string script = R"sh(ulimit -Sn 256; echo "$("$0" mount fast slow mnt 2>&1 9>&1)")sh";
  const std::string said =
      MustExecute({"sh", "-c", script, Binary()},
                  {.directory = store_.scratch().path(), .limit = std::chrono::seconds(60)});
  EXPECT_TRUE(Contains(said, "mounted " + Quoted(store_.path())));
  store_.Adopt();
  const std::string pid = std::to_string(store_.pid());
  EXPECT_EQ(fs::read_symlink("/proc/" + pid + "/cwd"), "/");
  EXPECT_EQ(getsid(store_.pid()), store_.pid());
  EXPECT_GT(std::stoi(MustExecute({"prlimit", "-p", pid, "-n", "-oSOFT", "--noheadings"})), 256);
}

TEST(Mounting, WithNoOptionsItPicksSizesAndSaysWhich) {
  const ScratchDisk disk(400 * kMiB);
  const double free_bytes = static_cast<double>(disk.FreeBytes());
  MountedStore store(Layout{.options = "", .fast = disk.store(), .mount = false});
  const Outcome outcome = store.TryMount();
  ASSERT_TRUE(Succeeded(outcome));
  const StatsReading stats = store.Stats();
  EXPECT_NEAR(static_cast<double>(stats["fast.size_bytes"]) / free_bytes, 0.8, 0.01);
  EXPECT_TRUE(Contains(outcome.out, "fast_size " + FormatBytes(stats["fast.size_bytes"])));
  EXPECT_TRUE(Contains(outcome.out, "cache_size " + FormatBytes(stats["cache.size_bytes"])));

  store.Remount("fast_size=50%,cache=block");
  EXPECT_EQ(store.Stats()["fast.size_bytes"], fs::space(disk.path()).capacity / 2);
  EXPECT_TRUE(Contains(store.Stats().json(), R"("policy": "block")"));
}

TEST(Mounting, AFastDiskThatIsTooSmallIsRefusedUntouched) {
  const ScratchDisk disk(64 * kMiB);
  MountedStore store(Layout{.options = "", .fast = disk.store(), .mount = false});
  EXPECT_TRUE(Refused(store.TryMount(), "128"));
  EXPECT_TRUE(Refused(store.TryMount("fast_size=90%"), "128"));
  EXPECT_TRUE(fs::is_empty(store.fast()) && fs::is_empty(store.slow()));
}

TEST(Mounting, FastSizeIsRememberedAndCanGoDownAsWellAsUp) {
  MountedStore store(Layout{.options = "cache_size=16M", .mount = false});
  store.Mount("fast_size=0.5g");
  const FileSet files{store.path("d"), 170, kMiB};
  files.Write();
  store.Remount();
  EXPECT_EQ(store.Stats()["fast.size_bytes"], 512 * kMiB);
  EXPECT_GT(DiskUsage(store.fast()), 128 * kMiB);
  store.Remount("fast_size=128MiB");
  EXPECT_TRUE(Eventually([&] { return DiskUsage(store.fast()) <= 128 * kMiB; }));
  store.Remount("fast_size=1G");
  EXPECT_EQ(store.Stats()["fast.size_bytes"], kGiB);
  EXPECT_TRUE(files.IsWhole());
}

TEST(Mounting, TheUsualOptionsReachTheKernel) {
  MountedStore store;
  constexpr uint64_t kFlags = ST_NODEV | ST_NOSUID | ST_NOEXEC | ST_NOATIME | ST_SYNCHRONOUS;
  struct statvfs flags {};
  ASSERT_EQ(statvfs(store.path().c_str(), &flags), 0);
  EXPECT_EQ(flags.f_flag & kFlags, 0);
  EXPECT_TRUE(Succeeded(Execute({"ls", store.path()}, {.user = kNobody})));

  store.Remount("defaults,nodev,nosuid,noexec,noatime,sync,owner_only,_netdev,x-a=b,fsname=a\\,b");
  ASSERT_EQ(statvfs(store.path().c_str(), &flags), 0);
  EXPECT_EQ(flags.f_flag & kFlags, kFlags);
  EXPECT_TRUE(Refused(Execute({"ls", store.path()}, {.user = kNobody}), "denied", 2));
  EXPECT_EQ(MustExecute({"findmnt", "-no", "SOURCE", store.path()}),
            "a,b\na,b\n");  // with the marker
  WriteFile(store.path("synchronous"), "durable");
  store.Kill();
  store.Mount("dirsync");
  fs::rename(store.path("synchronous"), store.path("renamed"));
  store.Kill();
  store.Mount();
  EXPECT_EQ(ReadFile(store.path("renamed")), "durable");
}

TEST(Unmounting, ReturnsOnlyOnceTheDaemonHasGone) {
  MountedStore store;
  FileSet{store.path("d"), 200, 50 * kKiB}.Write();
  const UniqueFd daemon = OpenProcess(store.pid());
  MustHotrapfs({"unmount", "mnt/"}, {.directory = store.scratch().path()});
  EXPECT_TRUE(AwaitExit(daemon, {}));
  EXPECT_TRUE(Refused(Hotrapfs({"unmount", store.path()}), "not a hotrapfs mount point"));
}

TEST(Unmounting, ABusyMountStaysAndSaysSo) {
  MountedStore store;
  EXPECT_TRUE(Refused(Hotrapfs({"unmount", store.path()}, {.directory = store.path()}), "busy"));
  const std::string bound = store.scratch().Subdirectory("bound");
  MustExecute({"mount", "--bind", store.path(), bound});
  EXPECT_TRUE(Refused(Hotrapfs({"unmount", store.path()}), "also bound at " + Quoted(bound)));
  MustExecute({"umount", bound});
  WriteFile(store.path("still"), "serving");
  store.Unmount();
}

TEST(Unmounting, ADeadMountIsExplainedAndCleared) {
  MountedStore store;
  store.KillDaemon();
  EXPECT_TRUE(Refused(Hotrapfs({"stats", store.path()}), "hotrapfs unmount"));
  EXPECT_TRUE(Refused(store.TryMount(), "hotrapfs unmount"));
  EXPECT_TRUE(Contains(MustHotrapfs({"unmount", store.path() + "/"}), "died"));
  store.Mount();
}

TEST(Fstab, ALineMountsOnceHoweverOftenItIsAskedFor) {
  const InstalledSystem system;
  MountedStore store;
  WriteFile(store.path("kept"), "kept");
  store.Unmount();
  const std::string fstab = store.scratch().path() + "/fstab";
  WriteFile(fstab, fmt::format("{}:{} {} fuse.hotrapfs defaults,noatime,nodev,nofail,_netdev,"
                               "x-systemd.requires-mounts-for=/,cache_size=24M 0 0\n",
                               store.fast(), store.slow(), store.path()));
  for (int round = 0; round < 2; ++round) {
    const Outcome outcome = Execute({"mount", "-T", fstab, "-a"});
    ASSERT_TRUE(Succeeded(outcome));
    store.Adopt();
    EXPECT_EQ(outcome.out + outcome.err, "");
  }
  EXPECT_EQ(store.Stats()["cache.size_bytes"], 24 * kMiB);
  EXPECT_TRUE(Contains(MustExecute({"findmnt", "-no", "OPTIONS", store.path()}), "nodev,noatime"));
  WriteFile(store.path("late"), "late");
  MustExecute({"umount", store.path()});

  MustExecute({"mount", "-t", "fuse.hotrapfs", "-o", "ro,slow=" + store.slow(), store.fast(),
               store.path()});
  store.Adopt();
  EXPECT_EQ(store.Stats()["read_only"], 1);
  EXPECT_EQ(ReadFile(store.path("kept")) + ReadFile(store.path("late")), "keptlate");
}

TEST(Fstab, TheDaemonLogsToSyslog) {
  const InstalledSystem system;
  const UniqueFd syslog(socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const sockaddr_un address{AF_UNIX, "/dev/log"};
  ASSERT_EQ(bind(syslog.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
  const MountedStore store;
  std::string logged;
  std::string line(4096, '\0');
  for (ssize_t size; (size = read(syslog.get(), line.data(), line.size())) > 0;) {
    logged.append(line, 0, size);
  }
  EXPECT_TRUE(
      Contains(logged, fmt::format("hotrapfs[{}]: mounted '{}'", store.pid(), store.path())));
}

TEST(OrdinaryUser, MountsUsesAndUnmountsAStore) {
  const InstalledSystem system;
  MountedStore store(Layout{.mount = false});
  const RunOptions user{.directory = store.scratch().path(), .input = "mine", .user = kNobody};
  const Command mount = {"mount", "fast", "slow", "mnt", "-o", "fast_size=128M,dev,suid"};
  MustExecute({"chown", "65534:65534", store.fast(), store.slow()});
  EXPECT_TRUE(Refused(Hotrapfs(mount, user), "may not write to the mount point"));
  MustExecute({"chown", "65534:65534", store.path()});

  const Outcome mounted = Hotrapfs(mount, user);
  ASSERT_TRUE(Succeeded(mounted));
  const UniqueFd daemon = OpenProcess(
      static_cast<pid_t>(StatsReading(MustHotrapfs({"stats", "--json", "mnt"}, user))["pid"]));
  EXPECT_EQ(mounted.err, "");
  MustExecute({"tee", "mnt/file"}, user);
  MustHotrapfs({"evict", "mnt"}, user);
  EXPECT_EQ(MustHotrapfs({"where", "mnt/file"}, user), "slow  mnt/file\n");
  const Outcome unmounted = Hotrapfs({"unmount", "mnt"}, user);
  EXPECT_TRUE(Succeeded(unmounted));
  EXPECT_TRUE(AwaitExit(daemon, {})) << unmounted;

  MustHotrapfs(mount, user);
  EXPECT_EQ(MustExecute({"cat", "mnt/file"}, user), "mine");
  const Outcome by_root = Hotrapfs({"unmount", store.path()});
  EXPECT_TRUE(Succeeded(by_root));
  EXPECT_EQ(by_root.err, "");
}

}  // namespace
}  // namespace hotrapfs::test
