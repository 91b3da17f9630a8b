// What a mount puts in the kernel's table, and what is left there however the daemon ends.
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <future>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

using Types = std::vector<std::string>;

UniqueFd WatchdogOf(const MountedStore& store) {
  return OpenProcess(ChildrenOf(store.pid()).at(0));
}

bool Exits(const UniqueFd& process) { return AwaitExit(process, std::chrono::seconds(60)); }

TEST(MountTypes, RootsMountIsStillFoundByTheTypeInFstab) {
  MountedStore store;
  EXPECT_EQ(TypesAt(store.path()), Types({"fuse.hotrapfs", "fuseblk.hotrapfs"}));
  const std::string source = store.fast() + ":" + store.slow() + "\n";
  EXPECT_EQ(MustExecute({"findmnt", "-t", "fuse.hotrapfs", "-no", "SOURCE", store.path()}), source);
  EXPECT_TRUE(Contains(MustExecute({"df", "--output=source", store.path()}), source));

  const UniqueFd watchdog = WatchdogOf(store);
  store.Unmount();
  EXPECT_EQ(TypesAt(store.path()), Types());
  EXPECT_TRUE(AwaitExit(watchdog, {}));
}

TEST(MountTypes, AnySourceWillDo) {
  MountedStore store;
  const std::string outside = store.scratch().path() + "/not made";
  for (const std::string& source :
       Types({"/", "..", "a/../../b/", outside + "/x", std::string(300, 'n')})) {
    store.Remount("fsname=" + source);
    EXPECT_EQ(TypesAt(store.path()).size(), 2) << source;
  }
  EXPECT_FALSE(std::filesystem::exists(outside));
}

TEST(MountTypes, WithNoLoopDevicesRootGetsAPlainMount) {
  const InstalledSystem system;
  std::filesystem::remove("/dev/loop-control");  // of the scratch /dev
  MountedStore store;
  EXPECT_EQ(TypesAt(store.path()), Types({"fuse.hotrapfs"}));
  WriteFile(store.path("file"), "bytes");
  store.Unmount();
}

TEST(MountTypes, ALazyUnmountOfABusyMountFreesTheMountPoint) {
  const MountedStore store;
  const UniqueFd busy(open(store.path().c_str(), O_RDONLY | O_CLOEXEC));
  ASSERT_EQ(umount2(store.path().c_str(), MNT_DETACH), 0);
  EXPECT_TRUE(Eventually([&] { return !IsMounted(store.path()); }));
  EXPECT_EQ(mkdirat(busy.get(), "still served", 0755), 0);
}

// For each kind of mount.
class Cleanup : public ::testing::TestWithParam<std::string> {};

TEST_P(Cleanup, AKilledDaemonLeavesOneDeadMount) {
  MountedStore store(GetParam());
  const UniqueFd watchdog = WatchdogOf(store);
  store.KillDaemon();
  ASSERT_TRUE(Exits(watchdog));
  EXPECT_EQ(TypesAt(store.path()), Types({"fuse.hotrapfs"}));
  EXPECT_EQ(ErrnoOf([&] { WriteFile(store.path("file"), ""); }), ENOTCONN);
}

TEST_P(Cleanup, WithAutoUnmountItLeavesNone) {
  MountedStore store(GetParam() + ",auto_unmount");
  WriteFile(store.path("file"), "bytes");
  MustExecute({"ls", "-l", store.path()});  // so that the kernel can open the root by itself
  const UniqueFd watchdog = WatchdogOf(store);
  store.KillDaemon();
  ASSERT_TRUE(Exits(watchdog));
  EXPECT_EQ(TypesAt(store.path()), Types());
}

TEST_P(Cleanup, WhatWasMountedAfterALazyUnmountIsLeftAlone) {
  for (const int signal : {SIGTERM, SIGKILL}) {
    const MountedStore store(GetParam() + ",auto_unmount");
    const UniqueFd daemon = OpenProcess(store.pid());
    const UniqueFd watchdog = WatchdogOf(store);
    const UniqueFd busy(open(store.path().c_str(), O_RDONLY | O_CLOEXEC));
    SignalProcess(watchdog, SIGSTOP);  // so that the other mount covers the marker
    EXPECT_EQ(umount2(store.path().c_str(), MNT_DETACH), 0);
    EXPECT_EQ(::mount("other", store.path().c_str(), "tmpfs", 0, nullptr), 0);
    SignalProcess(watchdog, SIGCONT);
    WriteFile(store.path("precious"), "precious");
    SignalProcess(daemon, signal);
    ASSERT_TRUE(Exits(daemon));
    EXPECT_EQ(ReadFile(store.path("precious")), "precious");
    ASSERT_EQ(umount(store.path().c_str()), 0);
    ASSERT_TRUE(Exits(watchdog));
    EXPECT_EQ(TypesAt(store.path()), Types());
  }
}

// SEEK_DATA makes a thread of the daemon wait in the kernel, for WRITEs that other threads answer.
TEST_P(Cleanup, KillingADaemonThatWaitsForTheKernelLeavesNothingStuck) {
  MountedStore store(GetParam());
  const DirtyMapping mapping(store.path("mapped"));
  const UniqueFd file(open(store.path("mapped").c_str(), O_RDONLY | O_CLOEXEC));
  const UniqueFd daemon = OpenProcess(store.pid());
  auto seek = std::async(std::launch::async, [&] { return lseek(file.get(), 0, SEEK_DATA); });
  const auto waits_in_kernel = [&] {
    return std::ranges::any_of(ThreadsOf(store.pid()), [](pid_t thread) {
      const auto call = SleepingIn(thread);
      return call && call->number == SYS_writev;
    });
  };
  while (!waits_in_kernel() && seek.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
    continue;
  SignalProcess(daemon, SIGKILL);
  const bool exited = Exits(daemon);
  EXPECT_TRUE(exited);
  if (!exited) umount2(store.path().c_str(), MNT_FORCE);
  seek.wait();
}

INSTANTIATE_TEST_SUITE_P(Mounts, Cleanup, ::testing::Values("defaults", "plain_fuse"));

TEST(OrdinaryUser, HasAutoUnmountToo) {
  const InstalledSystem system;
  const MountedStore store(Layout{.mount = false});
  const RunOptions user{.directory = store.scratch().path(), .user = kNobody};
  MustExecute({"chown", "65534:65534", store.fast(), store.slow(), store.path()});
  MustHotrapfs({"mount", "fast", "slow", "mnt", "-o", "fast_size=128M,auto_unmount,nodiratime"},
               user);
  MustExecute({"ls", "-l", "mnt"}, user);
  EXPECT_TRUE(Refused(Hotrapfs({"fast:slow", "mnt", "-o", "remount,ro"}, user), "only root"));
  const StatsReading stats(MustHotrapfs({"stats", "--json", "mnt"}, user));
  SignalProcess(OpenProcess(static_cast<pid_t>(stats["pid"])), SIGKILL);
  EXPECT_TRUE(Eventually([&] { return !IsMounted(store.path()); }));
}

}  // namespace
}  // namespace hotrapfs::test
