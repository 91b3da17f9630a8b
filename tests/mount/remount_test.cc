// mount -o remount, through our helper and past it.
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <atomic>
#include <filesystem>
#include <future>

#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

// As mount.fuse3 runs it.
Outcome RemountWith(const MountedStore& store, const std::string& options) {
  return Hotrapfs({store.fast() + ":" + store.slow(), store.path(), "-o", "remount," + options});
}

uint64_t FlagsAt(const std::string& path) {
  struct statvfs found {};
  EXPECT_EQ(statvfs(path.c_str(), &found), 0);
  return found.f_flag;
}

TEST(Remounting, ReadOnlySavesEverythingAndFreesTheDiskToBeReadOnlyToo) {
  const ScratchDisk disk(400 * kMiB);
  MountedStore store(Layout{.fast = disk.store()});
  const FileSet files{store.path("d"), 100, 20 * kKiB};
  files.Write();
  ASSERT_TRUE(Succeeded(RemountWith(store, "ro")));
  EXPECT_EQ(store.Stats()["read_only"], 1);
  EXPECT_EQ(ErrnoOf([&] { WriteFile(store.path("new"), ""); }), EROFS);
  EXPECT_TRUE(Contains(
      MustExecute({"findmnt", "-t", "fuse.hotrapfs", "-no", "VFS-OPTIONS", store.path()}), "ro,"));
  MustExecute({"mount", "-o", "remount,ro", disk.path()});

  // This cannot work yet, and must leave the mount as it was.
  EXPECT_TRUE(Refused(RemountWith(store, "rw"), "Read-only"));
  EXPECT_NE(FlagsAt(store.path()) & ST_RDONLY, 0);
  DropCachedPages(files.Path(7));
  EXPECT_TRUE(files.IsWhole());

  MustExecute({"mount", "-o", "remount,rw", disk.path()});
  store.Kill();
  store.Mount();
  EXPECT_TRUE(files.IsWhole());
}

TEST(Remounting, AStoreThatWasMountedReadOnlyBecomesWritableAndKeepsItsOpenFiles) {
  MountedStore store;
  WriteFile(store.path("open"), "bytes");
  store.Remount("ro");
  {
    const UniqueFd file(open(store.path("open").c_str(), O_RDONLY | O_CLOEXEC));
    ASSERT_TRUE(Succeeded(RemountWith(store, "rw")));
    std::filesystem::remove(store.path("open"));
    MustHotrapfs({"sync", store.path()});  // frees what is deleted and not open
    std::string bytes(5, '?');
    EXPECT_EQ(read(file.get(), bytes.data(), bytes.size()), 5);
    EXPECT_EQ(bytes, "bytes");
    EXPECT_TRUE(Refused(RemountWith(store, "ro"), "open and deleted"));
  }
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(Remounting, ReadersCarryOnThroughIt) {
  const MountedStore store;
  const FileSet files{store.path("d"), 20, 200 * kKiB};
  files.Write();
  std::atomic<bool> done = false;
  const auto read_on = [&] {
    for (int number = 0; !done; number = (number + 1) % files.count) {
      DropCachedPages(files.Path(number));
      EXPECT_TRUE(ReadFile(files.Path(number)) == files.Bytes(number));
    }
  };
  std::array readers = {std::async(std::launch::async, read_on),
                        std::async(std::launch::async, read_on)};
  for (const char* mode : {"ro", "rw", "ro", "rw"})
    EXPECT_TRUE(Succeeded(RemountWith(store, mode)));
  done = true;
  for (auto& reader : readers) reader.get();
}

TEST(Remounting, FlagsReachTheKernelAndTheDaemon) {
  MountedStore store;
  constexpr uint64_t kNoSymfollow = 0x2000;  // which glibc has no name for
  constexpr uint64_t kFlags =
      ST_NODEV | ST_NOSUID | ST_NOEXEC | ST_NOATIME | ST_NODIRATIME | ST_SYNCHRONOUS | kNoSymfollow;
  ASSERT_TRUE(
      Succeeded(RemountWith(store, "nodev,nosuid,noexec,noatime,nodiratime,sync,nosymfollow")));
  EXPECT_EQ(FlagsAt(store.path()) & kFlags, kFlags);
  ASSERT_TRUE(Succeeded(RemountWith(store, "defaults")));
  EXPECT_EQ(FlagsAt(store.path()) & kFlags, 0);

  for (const char* option : {"sync", "dirsync"}) {
    ASSERT_TRUE(Succeeded(RemountWith(store, option)));
    std::filesystem::create_directory(store.path(option));
    store.Kill();
    store.Mount();
    EXPECT_TRUE(std::filesystem::exists(store.path(option)));
  }
}

TEST(Remounting, ChoosesWhichReadsAreRecorded) {
  const MountedStore store;
  const auto is_recorded = [&](const std::string& path, const char* reader) {
    MustExecute({"touch", "-d", "@1000", path});
    DropCachedPages(path);
    MustExecute({reader, path});
    return MustExecute({"stat", "--cached=never", "-c", "%X", path}) != "1000\n";
  };
  for (const std::string option : {"noatime", "nodiratime", "relatime"}) {
    ASSERT_TRUE(Succeeded(RemountWith(store, option)));
    const FileSet files{store.path(option), 1, 10};
    files.Write();
    EXPECT_EQ(is_recorded(files.Path(0), "cat"), option != "noatime") << option;
    EXPECT_EQ(is_recorded(files.directory, "ls"), option == "relatime") << option;
  }
}

TEST(Remounting, WhatCannotChangeIsRefusedAndChangesNothing) {
  const MountedStore store;
  EXPECT_TRUE(Refused(RemountWith(store, "noexec,cache_size=64M"), "cannot change cache_size"));
  EXPECT_TRUE(Refused(RemountWith(store, "noexec,owner_only"), "cannot change allow_other"));
  const UniqueFd writer(open(store.path("file").c_str(), O_CREAT | O_WRONLY | O_CLOEXEC, 0644));
  EXPECT_TRUE(Refused(RemountWith(store, "noexec,ro"), "open for writing"));
  EXPECT_EQ(FlagsAt(store.path()) & (ST_NOEXEC | ST_RDONLY), 0);
  EXPECT_TRUE(Succeeded(RemountWith(store, "cache_size=16M")));
  EXPECT_TRUE(
      Refused(Hotrapfs({"a:b", store.fast(), "-o", "remount"}), "not a hotrapfs mount point"));
}

TEST(Remounting, FastSizeGoesDownAndUpUnderOpenFiles) {
  MountedStore store("fast_size=256M");
  const FileSet files{store.path("d"), 140, kMiB};
  files.Write();
  const UniqueFd deleted(open(store.path("gone").c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0644));
  ASSERT_EQ(write(deleted.get(), "before", 6), 6);
  std::filesystem::remove(store.path("gone"));
  const uint64_t inodes = store.Stats()["store.inodes"];
  {
    const DirtyMapping mapping(store.path("mapped"));
    ASSERT_TRUE(Succeeded(RemountWith(store, "fast_size=128M")));
  }
  EXPECT_EQ(store.Stats()["fast.size_bytes"], 128 * kMiB);
  EXPECT_LE(store.Stats()["fast.used_bytes"], 128 * kMiB);
  ASSERT_TRUE(Succeeded(RemountWith(store, "fast_size=200M")));
  EXPECT_EQ(store.Stats()["fast.size_bytes"], 200 * kMiB);

  MustHotrapfs({"sync", store.path()});  // frees what is deleted and not open
  ASSERT_EQ(write(deleted.get(), " after", 6), 6);
  const std::string by_descriptor = fmt::format("/proc/self/fd/{}", deleted.get());
  DropCachedPages(by_descriptor);
  EXPECT_EQ(ReadFile(by_descriptor), "before after");
  const UniqueFd null(open("/dev/null", O_RDONLY | O_CLOEXEC));
  dup3(null.get(), deleted.get(), O_CLOEXEC);  // closes the file
  // The mapped file has come, and the deleted one goes.
  EXPECT_TRUE(Eventually([&] { return store.Stats()["store.inodes"] == inodes; }));

  store.Remount();
  EXPECT_TRUE(files.IsWhole());
  EXPECT_EQ(DirtyMapping::CountLost(store.path("mapped")), 0);
}

TEST(Remounting, AFastSizeThatDoesNotFitLeavesTheOldOne) {
  const MountedStore store("fast_size=256M");
  const FileSet files{store.path("d"), 100, kMiB};
  files.Write();
  MustHotrapfs({"pin", files.directory});
  EXPECT_TRUE(Refused(RemountWith(store, "fast_size=128M,safepoint_interval=1h"), "is pinned"));
  EXPECT_TRUE(Refused(RemountWith(store, "fast_size=1000000T"), "whole fast disk"));
  EXPECT_EQ(store.Stats()["fast.size_bytes"], 256 * kMiB);
  EXPECT_EQ(store.Stats()["safepoint.interval_seconds"], 1800);

  ASSERT_TRUE(Succeeded(RemountWith(store, "ro")));
  EXPECT_TRUE(Refused(RemountWith(store, "rw,fast_size=128M"), "is pinned"));
  ASSERT_TRUE(Succeeded(RemountWith(store, "rw")));
  ASSERT_TRUE(Succeeded(RemountWith(store, "ro")));
  ASSERT_TRUE(Succeeded(RemountWith(store, "ro,fast_size=300M")));
  ASSERT_TRUE(Succeeded(RemountWith(store, "rw")));
  EXPECT_EQ(store.Stats()["fast.size_bytes"], 300 * kMiB);
  EXPECT_TRUE(files.IsWhole());
}

TEST(Remounting, AShorterSafepointIntervalAppliesToChangesThatAreWaiting) {
  const MountedStore store;
  WriteFile(store.path("file"), "bytes");
  SyncFile(store.path("file"));
  ASSERT_EQ(store.Stats()["safepoint.taken"], 0);
  ASSERT_TRUE(Succeeded(RemountWith(store, "safepoint_interval=1s")));
  EXPECT_TRUE(Eventually([&] { return store.Stats()["safepoint.taken"] > 0; }));
  for (const char* mode : {"ro", "rw"}) ASSERT_TRUE(Succeeded(RemountWith(store, mode)));
  EXPECT_EQ(store.Stats()["safepoint.interval_seconds"], 1);
  WriteFile(store.path("file"), "other");
  EXPECT_TRUE(Eventually([&] { return store.Stats()["safepoint.taken"] > 0; }));
}

TEST(Remounting, TheDaemonFollowsTheBareSystemCall) {
  const MountedStore store;
  ASSERT_EQ(::mount(nullptr, store.path().c_str(), nullptr, MS_REMOUNT | MS_RDONLY, nullptr), 0);
  EXPECT_TRUE(Eventually([&] { return store.Stats()["read_only"] == 1; }));
  ASSERT_EQ(::mount(nullptr, store.path().c_str(), nullptr, MS_REMOUNT, nullptr), 0);
  EXPECT_EQ(mkdir(store.path("at once").c_str(), 0755), 0);
}

TEST(Remounting, WorksThroughMountWithAndWithoutFstab) {
  const InstalledSystem system;
  for (const char* kind : {"defaults", "plain_fuse"}) {
    MountedStore store(kind);
    const std::string fstab = store.scratch().path() + "/fstab";
    WriteFile(fstab, fmt::format("{}:{} {} fuse.hotrapfs nofail,cache_size=16M 0 0\n", store.fast(),
                                 store.slow(), store.path()));
    const std::string empty = fstab + ".empty";
    WriteFile(empty, "");
    for (const std::string& table : {fstab, empty}) {
      MustExecute({"mount", "-T", table, "-o", "remount,ro", store.path()});
      EXPECT_EQ(store.Stats()["read_only"], 1);
      MustExecute({"mount", "-T", table, "-o", "remount,rw", store.path()});
      EXPECT_EQ(store.Stats()["read_only"], 0);
      const uint64_t size_bytes = store.Stats()["fast.size_bytes"] + kMiB;
      MustExecute({"mount", "-T", table, "-o", fmt::format("remount,fast_size={}", size_bytes),
                   store.path()});
      EXPECT_EQ(store.Stats()["fast.size_bytes"], size_bytes);
      EXPECT_TRUE(
          Refused(Execute({"mount", "-T", table, "-o", "remount,cache=block", store.path()}),
                  "cannot change cache"));
    }
  }
}

}  // namespace
}  // namespace hotrapfs::test
