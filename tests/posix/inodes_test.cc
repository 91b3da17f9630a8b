#include <sys/socket.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/xattr.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <map>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

constexpr timespec kLongAgo = {.tv_sec = 1000000000, .tv_nsec = 5};

using InodesTest = PosixTest;

// What an NFS server holds in place of a name.
class FileHandle {
 public:
  explicit FileHandle(const char* path) {
    int mount_id = 0;
    get()->handle_bytes = MAX_HANDLE_SZ;
    Do(name_to_handle_at(AT_FDCWD, path, get(), &mount_id, 0));
  }

  UniqueFd Reopen() { return UniqueFd(open_by_handle_at(AT_FDCWD, get(), O_RDONLY | O_CLOEXEC)); }

 private:
  file_handle* get() { return reinterpret_cast<file_handle*>(storage_.data()); }

  alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> storage_{};
};

struct statvfs Space() {
  struct statvfs space {};
  Do(statvfs(".", &space));
  return space;
}

TEST_F(InodesTest, DevicesFifosAndSocketsWork) {
  Do(mknod("zero", S_IFCHR | 0644, makedev(1, 5)));
  Do(mknod("disk", S_IFBLK | 0600, makedev(4095, 1048575)));
  Do(mkfifo("fifo", 0600));
  const sockaddr_un address{.sun_family = AF_UNIX, .sun_path = "socket"};
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  {
    const UniqueFd listener(socket(AF_UNIX, SOCK_STREAM, 0));
    Do(bind(listener.get(), generic, sizeof(address)));
    Do(listen(listener.get(), 1));
    EXPECT_EQ(
        ErrnoOf(connect(UniqueFd(socket(AF_UNIX, SOCK_STREAM, 0)).get(), generic, sizeof(address))),
        0);
  }
  NowAndWhenCold([] {
    EXPECT_EQ(ReadAt(Open("zero", O_RDONLY), 0, 3), std::string(3, '\0'));
    EXPECT_EQ(Stat("disk").st_mode, S_IFBLK | 0600U);
    EXPECT_EQ(Stat("disk").st_rdev, makedev(4095, 1048575));
    EXPECT_TRUE(S_ISSOCK(Stat("socket").st_mode));
    const UniqueFd fifo = Open("fifo", O_RDWR);
    char byte = 0;
    Do(write(fifo.get(), "x", 1));
    Do(read(fifo.get(), &byte, 1));
    EXPECT_EQ(byte, 'x');
  });
}

TEST_F(InodesTest, TimesKeepNanosecondsBefore1970AndAfter2038) {
  constexpr timespec kEarly = {.tv_sec = -2000000000, .tv_nsec = 999999999};
  constexpr timespec kLate = {.tv_sec = 15000000000, .tv_nsec = 1};
  WriteFile("file", "bytes");
  Do(mkdir("directory", 0755));
  Do(symlink("file", "link"));
  for (const char* path : {"file", "directory", "link"}) SetTimes(path, kLate, kEarly);
  NowAndWhenCold([&] {
    for (const char* path : {"file", "directory", "link"}) {
      EXPECT_EQ(AsPair(Stat(path).st_atim), AsPair(kLate)) << path;
      EXPECT_EQ(AsPair(Stat(path).st_mtim), AsPair(kEarly)) << path;
    }
  });
}

TEST_F(InodesTest, EachChangeMovesTheTimesThatItShould) {
  using Path = const char*;
  struct Change {
    bool moves_mtime;
    std::function<void(Path)> make;
  };
  const std::map<std::string, Change> changes = {
      {"write", {true, [](Path path) { WriteAt(Open(path, O_WRONLY), 0, "x"); }}},
      {"truncate", {true, [](Path path) { Do(truncate(path, 9)); }}},
      {"open empty with O_TRUNC", {true, [](Path path) { Open(path, O_WRONLY | O_TRUNC); }}},
      {"fallocate", {true, [](Path path) { Do(fallocate(Open(path, O_RDWR).get(), 0, 0, 9)); }}},
      {"touch", {true, [](Path path) { Do(utimensat(AT_FDCWD, path, nullptr, 0)); }}},
      {"chmod", {false, [](Path path) { Do(chmod(path, 0600)); }}},
      {"chown", {false, [](Path path) { Do(chown(path, -1, -1)); }}},
      {"link", {false, [](Path path) { Do(link(path, "second name")); }}},
      {"setxattr", {false, [](Path path) { Do(setxattr(path, "user.a", "", 0, 0)); }}}};
  std::map<std::string, timespec> ctimes;
  for (const auto& [name, change] : changes) {
    WriteFile(name, "");
    SetTimes(name, kLongAgo, kLongAgo);
    ctimes[name] = Stat(name).st_ctim;
    change.make(name.c_str());
  }
  NowAndWhenCold([&] {
    for (const auto& [name, change] : changes) {
      EXPECT_EQ(AsPair(Stat(name).st_mtim) > AsPair(kLongAgo), change.moves_mtime) << name;
      EXPECT_GT(AsPair(Stat(name).st_ctim), AsPair(ctimes[name])) << name;
    }
  });
}

TEST_F(InodesTest, AtimeMovesOnTheFirstReadAfterAChangeAndNotOnLaterOnes) {
  WriteFile("file", "bytes");
  SetTimes("file", kLongAgo, kLongAgo);
  DropCachedPages("file");
  ReadFile("file");
  const auto first_read = AsPair(Stat("file").st_atim);
  EXPECT_GT(first_read, AsPair(kLongAgo));
  NowAndWhenCold([&] {
    DropCachedPages("file");
    ReadFile("file");
    EXPECT_EQ(AsPair(Stat("file").st_atim), first_read);
  });
}

TEST_F(InodesTest, NumbersAreStableAndLinkCountsTrue) {
  std::filesystem::create_directories("top/a");
  std::filesystem::create_directories("top/b");
  std::filesystem::create_directories("top/c");
  WriteFile("top/file", "bytes");
  const ino_t number = Stat("top/file").st_ino;
  for (const char* name : {"top/a/1", "top/b/2", "top/b/3"}) Do(link("top/file", name));
  Do(unlink("top/file"));
  Do(rename("top/c", "top/a/c"));
  NowAndWhenCold([&] {
    EXPECT_EQ(Stat("top/a/1").st_ino, number);
    EXPECT_EQ(Stat("top/b/2").st_ino, number);
    EXPECT_EQ(Stat("top/b/3").st_nlink, 3U);
    EXPECT_EQ(Stat("top").st_nlink, 4U);
    EXPECT_EQ(Stat("top/a").st_nlink, 3U);
    EXPECT_EQ(Stat("top/b").st_nlink, 2U);
  });
}

TEST_F(InodesTest, DfCountsDataOnceAndInodesExactly) {
  const struct statvfs empty = Space();
  EXPECT_EQ(empty.f_namemax, 255U);
  EXPECT_GT(empty.f_bavail * empty.f_frsize, 128 * kMiB);  // more than the fast tier
  for (int i = 0; i < 16; ++i) WriteFile(std::to_string(i), RandomBytes(kMiB, i));
  for (int i = 0; i < 16; ++i) SyncFile(std::to_string(i));
  NowAndWhenCold([&] {
    const struct statvfs now = Space();
    EXPECT_EQ(now.f_files - now.f_ffree, empty.f_files - empty.f_ffree + 16);
    EXPECT_GE((now.f_blocks - now.f_bfree) * now.f_frsize, 16 * kMiB);
    EXPECT_LT((now.f_blocks - now.f_bfree) * now.f_frsize, 24 * kMiB);
  });
}

TEST_F(InodesTest, ReadOnlyMountServesEverythingAndChangesNothing) {
  WriteFile("cold", "slow bytes");
  PushToSlow();
  WriteFile("warm", "fast bytes");
  SetTimes("warm", kLongAgo, kLongAgo);
  Remount("ro");
  EXPECT_NE(Space().f_flag & ST_RDONLY, 0U);
  EXPECT_EQ(ReadFile("cold"), "slow bytes");
  EXPECT_EQ(ReadFile("warm"), "fast bytes");
  EXPECT_EQ(ErrnoOfOpen("warm", O_WRONLY), EROFS);
  EXPECT_EQ(ErrnoOf(mkdir("new", 0755)), EROFS);
  EXPECT_EQ(ErrnoOf(unlink("cold")), EROFS);
  EXPECT_EQ(ErrnoOf(fsync(Open("warm", O_RDONLY).get())), 0);
  Remount();
  EXPECT_EQ(AsPair(Stat("warm").st_atim), AsPair(kLongAgo));
}

TEST_F(InodesTest, NfsHandlesOutliveARemountButNotTheirFile) {
  std::filesystem::create_directories("a/b/c");
  WriteFile("a/b/file", "bytes");
  WriteFile("gone", "");
  FileHandle file("a/b/file");
  FileHandle directory("a/b/c");
  FileHandle gone("gone");
  Do(rename("a", "moved"));
  Do(unlink("gone"));
  NowAndWhenCold([&] {
    WriteFile("successor", "");
    EXPECT_EQ(ReadAt(file.Reopen(), 0, 9), "bytes");
    // To give the directory a path, the kernel has to climb through "..".
    const UniqueFd reopened = directory.Reopen();
    EXPECT_EQ(std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(reopened.get())),
              std::filesystem::current_path() / "moved/b/c");
    EXPECT_TRUE(Eventually([&] { return ErrnoOf(gone.Reopen().get()) == ESTALE; }));
  });
}

TEST_F(InodesTest, BirthTimeIsThatOfCreationAndIsImported) {
  const auto birth = [](const std::string& path) {
    struct statx status {};
    Do(statx(AT_FDCWD, path.c_str(), 0, STATX_BTIME | STATX_SIZE, &status));
    EXPECT_EQ(status.stx_size, Stat(path).st_size);
    return AsPair({status.stx_btime.tv_sec, status.stx_btime.tv_nsec});
  };
  if (strverscmp(ReadFile("/proc/sys/kernel/osrelease").c_str(), "6.6") < 0) {
    GTEST_SKIP() << "this kernel does not ask FUSE for birth times";
  }
  const auto created = AsPair(Stat(Open("file", O_CREAT | O_WRONLY)).st_ctim);
  WriteFile("file", "changed");
  SetTimes("file", {1, 2}, {3, 4});
  NowAndWhenCold([&] { EXPECT_EQ(birth("file"), created); });

  const MountedStore other;
  MustHotrapfs({"import", ".", other.path()});
  EXPECT_EQ(birth(other.path("file")), created);
}

}  // namespace
}  // namespace hotrapfs::test
