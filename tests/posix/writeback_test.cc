// The option writeback_cache, with which the kernel holds written data that the store has not seen.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

class WritebackCache : public PosixTest {
 protected:
  WritebackCache() { Remount("writeback_cache"); }

  static std::string AppendLines(const UniqueFd& file, int count) {
    std::string all;
    for (int i = 0; i < count; ++i) {
      const std::string line = "line " + std::to_string(i) + "\n";
      Do(write(file.get(), line.data(), line.size()));
      all += line;
    }
    return all;
  }
};

TEST_F(WritebackCache, GathersAppendsAndKeepsWhatWasSynced) {
  UniqueFd log = Open("log", O_CREAT | O_WRONLY | O_APPEND);
  const std::string lines = AppendLines(log, 5000);
  Do(fsync(log.get()));
  EXPECT_LT(store_.Stats()["fuse.requests.write"], 50);
  log = {};
  CrashAndRemount();
  EXPECT_TRUE(ReadFile("log") == lines);
}

TEST_F(WritebackCache, TimesSurviveARemount) {
  WriteFile("written", "bytes");
  {
    const UniqueFd copy = Open("copy", O_CREAT | O_WRONLY);
    WriteAt(copy, 0, "bytes");
    SetTimes("copy", {1000, 1}, {2000, 2});
  }
  const struct stat written = Stat("written");
  Remount();
  EXPECT_EQ(AsPair(Stat("copy").st_mtim), AsPair({2000, 2}));
  EXPECT_GE(AsPair(Stat("written").st_mtim), AsPair(written.st_mtim));
  EXPECT_EQ(ReadFile("copy"), "bytes");
}

TEST_F(WritebackCache, SeeksAndSnapshotsSeeWhatOnlyTheKernelHas) {
  const UniqueFd file = Open("file", O_CREAT | O_WRONLY);
  WriteAt(file, kMiB, "far");
  EXPECT_EQ(lseek(file.get(), 0, SEEK_DATA), kMiB);
  WriteAt(file, kMiB + 3, "ther");
  EXPECT_EQ(lseek(file.get(), kMiB, SEEK_HOLE), kMiB + 7);
  WriteAt(file, 0, "near");
  MustHotrapfs({"snapshot", "create", store_.path(), "now"});
  EXPECT_TRUE(ReadFile(".snapshots/now/file") == "near" + std::string(kMiB - 4, '\0') + "farther");
}

TEST_F(WritebackCache, WhatTheStoreWouldRefuseIsRefusedAtTheOpen) {
  WriteFile("fixed", "old");
  WriteFile("log", "old\n");
  MustHotrapfs({"snapshot", "create", store_.path(), "now"});
  MustExecute({"chattr", "+i", "fixed"});
  MustExecute({"chattr", "+a", "log"});
  EXPECT_EQ(ErrnoOfOpen(".snapshots/now/log", O_WRONLY | O_APPEND), EROFS);
  EXPECT_EQ(ErrnoOfOpen("fixed", O_WRONLY | O_APPEND), EPERM);
  EXPECT_EQ(ErrnoOfOpen("log", O_RDWR), EPERM);
  const std::string lines = AppendLines(Open("log", O_WRONLY | O_APPEND), 3);
  NowAndWhenCold([&] { EXPECT_EQ(ReadFile("log"), "old\n" + lines); });
}

TEST_F(WritebackCache, AnOpenLogCanBeMadeAppendOnly) {
  UniqueFd early = Open("log", O_CREAT | O_WRONLY | O_APPEND);
  std::string lines = AppendLines(early, 1);
  MustExecute({"chattr", "+a", "log"});
  for (const int count : {1, 200000}) {
    lines += AppendLines(early, count);
    lines += AppendLines(Open("log", O_WRONLY | O_APPEND), 1);
  }
  lines += AppendLines(early, 1);
  Do(fsync(early.get()));
  Do(utimensat(AT_FDCWD, "log", nullptr, 0));

  Do(fcntl(early.get(), F_SETFL, 0));
  WriteAt(early, 0, "lies");
  EXPECT_EQ(ErrnoOf(fsync(early.get())), EPERM);
  early = {};
  Remount();
  EXPECT_TRUE(ReadFile("log") == lines);
}

TEST_F(WritebackCache, WritesBeforeAFileIsMadeImmutableSucceed) {
  const UniqueFd file = Open("file", O_CREAT | O_WRONLY);
  ASSERT_TRUE(Eventually([&] {  // until the kernel's clock has moved, and it has a time to flush
    const timespec before = Stat(file).st_mtim;
    WriteAt(file, 0, "bytes");
    return AsPair(Stat(file).st_mtim) != AsPair(before);
  }));
  const int flags = FS_IMMUTABLE_FL;
  Do(ioctl(file.get(), FS_IOC_SETFLAGS, &flags));
  EXPECT_EQ(ErrnoOf(fsync(file.get())), 0);
  EXPECT_EQ(ReadFile("file"), "bytes");
}

TEST_F(WritebackCache, ARemountCannotAddIt) {
  Remount();
  const Outcome outcome = Hotrapfs(
      {"mount", store_.fast(), store_.slow(), store_.path(), "-o", "remount,writeback_cache"});
  EXPECT_FALSE(Succeeded(outcome));
  EXPECT_NE(outcome.err.find("writeback_cache"), std::string::npos) << outcome.err;
}

}  // namespace
}  // namespace hotrapfs::test
