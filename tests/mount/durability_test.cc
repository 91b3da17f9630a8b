// What umount, sync, SIGTERM and the option sync promise.
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/xattr.h>

#include <csignal>
#include <filesystem>
#include <functional>
#include <list>

#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

bool KernelPassesOnSyncfs(const MountedStore& store) {
  MustExecute({"sync", "-f", store.path()});
  const std::string release = MustExecute({"uname", "-r"});
  return store.Stats()["fuse.requests.syncfs"] > 0 || strverscmp(release.c_str(), "6.18") >= 0;
}

TEST(Umount, ReturnsOnceTheStoreIsClosedAndItsDiskIsFree) {
  const ScratchDisk disk(400 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  FileSet{store.path("d"), 200, 50 * kKiB}.Write();
  ASSERT_EQ(umount(store.path().c_str()), 0);
  EXPECT_EQ(umount(disk.path().c_str()), 0) << errno;
  EXPECT_FALSE(IsMounted(store.path()));
}

TEST(Umount, APowerCutRightAfterItLosesNothing) {
  const ScratchDisk disk(400 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  const FileSet files{store.path("d"), 100, 4 * kKiB};
  files.Write();
  ASSERT_EQ(umount(store.path().c_str()), 0);
  disk.Fail();
  store.Kill();
  disk.Remount();
  store.Mount();
  EXPECT_TRUE(files.IsWhole());
}

TEST(Umount, WaitsOnAPlainMountThroughTheHelper) {
  const InstalledSystem system;
  MountedStore store("plain_fuse");
  EXPECT_EQ(TypesAt(store.path()), std::vector<std::string>{"fuse.hotrapfs"});
  FileSet{store.path("d"), 200, 50 * kKiB}.Write();
  const UniqueFd daemon = OpenProcess(store.pid());
  const std::string bound = store.scratch().Subdirectory("bound");
  MustExecute({"mount", "--bind", store.path(), bound});
  // With -c, as systemd runs it.
  MustExecute({"umount", "-c", bound});
  EXPECT_TRUE(
      Refused(Execute({"umount", "-c", store.path()}, {.directory = store.path()}), "busy", 32));
  MustExecute({"umount", "-c", store.path()});
  EXPECT_TRUE(AwaitExit(daemon, {}));
}

TEST(Umount, WaitsForAnOrdinaryUser) {
  const InstalledSystem system;
  const MountedStore store(Layout{.mount = false});
  const RunOptions user{.directory = store.scratch().path(), .user = kNobody};
  MustExecute({"chown", "65534:65534", store.fast(), store.slow(), store.path()});
  MustHotrapfs({"mount", "fast", "slow", "mnt", "-o", "fast_size=128M"}, user);
  const StatsReading stats(MustHotrapfs({"stats", "--json", "mnt"}, user));
  const UniqueFd daemon = OpenProcess(static_cast<pid_t>(stats["pid"]));
  MustExecute({"umount", store.path()}, user);
  EXPECT_TRUE(AwaitExit(daemon, {}));
}

TEST(Syncfs, WhatCameBeforeItSurvivesAPowerCut) {
  const ScratchDisk disk(400 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  if (!KernelPassesOnSyncfs(store)) GTEST_SKIP() << "this kernel keeps syncfs from FUSE daemons";
  const FileSet files{store.path("d"), 200, 4 * kKiB};
  {
    const DirtyMapping mapping(store.path("mapped"));
    files.Write();
    const UniqueFd root(open(store.path().c_str(), O_RDONLY | O_CLOEXEC));
    ASSERT_EQ(syncfs(root.get()), 0);
    disk.Fail();
    store.Kill();
  }
  disk.Remount();
  store.Mount();
  EXPECT_TRUE(files.IsWhole());
  EXPECT_EQ(DirtyMapping::CountLost(store.path("mapped")), 0);
}

// For each kind of mount.
class LiveMappings : public ::testing::TestWithParam<const char*> {
 protected:
  LiveMappings() : store_(GetParam()) {
    for (const char* name : kNames) mappings_.emplace_back(store_.path(name));
  }

  void Terminate() const {
    const UniqueFd daemon = OpenProcess(store_.pid());
    SignalProcess(daemon, SIGTERM);
    ASSERT_TRUE(AwaitExit(daemon, std::chrono::seconds(120)));
  }

  void ExpectNoPageLost() {
    store_.Kill();
    mappings_.clear();
    store_.Mount();
    for (const char* name : kNames) EXPECT_EQ(DirtyMapping::CountLost(store_.path(name)), 0);
  }

  static constexpr std::array kNames = {"a", "b", "c", "d"};
  MountedStore store_;
  std::list<DirtyMapping> mappings_;
};

TEST_P(LiveMappings, AreSavedOnSigterm) {
  Terminate();
  EXPECT_FALSE(IsMounted(store_.path()));
  ExpectNoPageLost();
}

TEST_P(LiveMappings, AreSavedOnSigtermAfterALazyUnmount) {
  ASSERT_EQ(umount2(store_.path().c_str(), MNT_DETACH), 0);
  Terminate();
  ExpectNoPageLost();
}

TEST_P(LiveMappings, AreSavedByTheSyncCommand) {
  MustHotrapfs({"sync", store_.path()});
  ExpectNoPageLost();
}

INSTANTIATE_TEST_SUITE_P(Mounts, LiveMappings, ::testing::Values("defaults", "plain_fuse"));

TEST(SyncMount, EveryKindOfChangeIsDurableWhenItReturns) {
  MountedStore store("sync");
  const std::string bytes = RandomBytes(300 * kKiB, 1);
  const std::string path = store.path("file");
  WriteFile(store.path("source"), bytes);
  WriteFile(path, "");
  // A crash for each, or a later one's flush would cover for an earlier one.
  const auto change_and_crash = [&](const std::function<bool(int file)>& change) {
    const UniqueFd file(open(path.c_str(), O_RDWR | O_CLOEXEC));
    EXPECT_TRUE(change(file.get())) << errno;
    store.Kill();
    store.Mount();
  };
  change_and_crash([&](int file) {
    const UniqueFd source(open(store.path("source").c_str(), O_RDONLY | O_CLOEXEC));
    return copy_file_range(source.get(), nullptr, file, nullptr, bytes.size(), 0) ==
           std::ssize(bytes);
  });
  EXPECT_TRUE(ReadFile(path) == bytes);
  change_and_crash([](int file) { return ftruncate(file, 10) == 0; });
  EXPECT_EQ(std::filesystem::file_size(path), 10);
  change_and_crash([](int file) { return fallocate(file, 0, 0, 20) == 0; });
  EXPECT_EQ(std::filesystem::file_size(path), 20);
  change_and_crash([](int file) { return fsetxattr(file, "user.a", "b", 1, 0) == 0; });
  EXPECT_EQ(getxattr(path.c_str(), "user.a", nullptr, 0), 1);
}

}  // namespace
}  // namespace hotrapfs::test
