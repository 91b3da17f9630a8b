#include <linux/aio_abi.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <future>
#include <thread>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

constexpr timespec kChosenTime = {.tv_sec = 1234567890, .tv_nsec = 42};

using ContentsTest = PosixTest;

int64_t Seek(const UniqueFd& file, uint64_t offset, int whence) {
  const off_t found = lseek(file.get(), offset, whence);
  return found < 0 ? -errno : found;
}

// Such a lock belongs to the descriptor, so one process can contend with itself.
int LockRange(const UniqueFd& file, int16_t type, off_t start, off_t length) {
  const struct flock range {
    .l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = length
  };
  return ErrnoOf(fcntl(file.get(), F_OFD_SETLK, &range));
}

TEST_F(ContentsTest, AppendsFromSeveralWritersNeverOverlap) {
  constexpr size_t kRecordBytes = 777;
  constexpr int kRecords = 300;
  const auto append = [](char letter) {
    const UniqueFd file = Open("log", O_CREAT | O_WRONLY | O_APPEND);
    const std::string record(kRecordBytes, letter);
    for (int i = 0; i < kRecords; ++i) Do(write(file.get(), record.data(), record.size()));
  };
  int rounds = 0;
  NowAndWhenCold([&] {
    auto other = std::async(std::launch::async, append, 'a');
    append('b');
    other.get();
    const std::string log = ReadFile("log");
    ASSERT_EQ(log.size(), ++rounds * 2 * kRecords * kRecordBytes);
    EXPECT_EQ(std::count(log.begin(), log.end(), 'a'), std::ssize(log) / 2);
    for (size_t at = 0; at < log.size(); at += kRecordBytes) {
      ASSERT_EQ(log.substr(at, kRecordBytes), std::string(kRecordBytes, log[at]));
    }
  });
}

TEST_F(ContentsTest, FollowerOfANewLogSeesEachLine) {
  const UniqueFd writer = Open("log", O_CREAT | O_WRONLY);
  const UniqueFd follower = Open("log", O_RDONLY);
  for (int i = 0; i < 100; ++i) {
    WriteAt(writer, i * 5, "line\n");
    ASSERT_EQ(ReadAt(follower, i * 5, 100), "line\n");
  }
}

TEST_F(ContentsTest, TruncatedBytesNeverComeBack) {
  const std::string bytes = RandomBytes(kMiB, 1);
  WriteFile("shrunk", bytes);
  WriteFile("emptied", bytes);
  PushToSlow();
  Do(truncate("shrunk", 200000));
  Do(truncate("shrunk", 500000));
  WriteAt(Open("emptied", O_WRONLY | O_TRUNC), 3, "new");
  NowAndWhenCold([&] {
    EXPECT_TRUE(ReadFile("shrunk") == bytes.substr(0, 200000) + std::string(300000, '\0'));
    EXPECT_EQ(ReadFile("emptied"), std::string(3, '\0') + "new");
  });
}

TEST_F(ContentsTest, DirectCachedAndMappedViewsAgree) {
  std::string expected = RandomBytes(3 * kMiB + 5, 1);
  {
    const UniqueFd creator = Open("file", O_CREAT | O_WRONLY);
    WriteAt(creator, 0, expected);
    const UniqueFd cached = Open("file", O_RDWR);
    const UniqueFd direct = Open("file", O_RDWR | O_DIRECT);
    const Mapping mapping(cached, expected.size());
    const std::function<void(size_t, std::string_view)> writers[] = {
        [&](size_t at, std::string_view bytes) { mapping.Store(at, bytes); },
        [&](size_t at, std::string_view bytes) { WriteAt(creator, at, bytes); },
        [&](size_t at, std::string_view bytes) { WriteAt(cached, at, bytes); },
        [&](size_t at, std::string_view bytes) { WriteAt(direct, at, bytes); }};
    for (size_t step = 0; step < 24; ++step) {
      const size_t at = 120000 + step * 1000;
      const std::string bytes = RandomBytes(5000, step);
      writers[step % 4](at, bytes);
      expected.replace(at, bytes.size(), bytes);
      const std::string start = expected.substr(0, 200000);
      ASSERT_TRUE(mapping.Load(0, start.size()) == start) << step;
      ASSERT_TRUE(ReadAt(cached, 0, start.size()) == start) << step;
      if (step % 3 != 0) continue;  // leaves some stores unwritten for the next step
      ASSERT_TRUE(ReadAt(direct, 0, start.size()) == start) << step;
    }
  }
  NowAndWhenCold([&] {
    EXPECT_TRUE(ReadAt(Open("file", O_RDONLY | O_DIRECT), 0, 4 * kMiB) == expected);
    EXPECT_TRUE(ReadFile("file") == expected);
  });
}

TEST_F(ContentsTest, MappedStoresMoveMtimeAndSurviveACrashOnceSynced) {
  WriteFile("file", std::string(10000, '.'));
  SetTimes("file", kChosenTime, kChosenTime);
  PushToSlow();
  {
    const Mapping mapping(Open("file", O_RDWR), 10000);  // outlives its descriptor
    mapping.Store(4094, "across");
    mapping.Sync();
    EXPECT_GT(AsPair(Stat("file").st_mtim), AsPair(kChosenTime));
  }
  CrashAndRemount();
  NowAndWhenCold([] { EXPECT_EQ(ReadAt(Open("file", O_RDONLY), 4093, 8), ".across."); });
}

TEST_F(ContentsTest, SynchronousWritesSurviveACrash) {
  // A crash for each, or a later one's flush would cover for an earlier one.
  for (const int flags :
       {O_WRONLY | O_DSYNC, O_RDWR | O_SYNC, O_WRONLY | O_DIRECT | O_DSYNC, O_WRONLY}) {
    const std::string path = std::to_string(flags);
    const UniqueFd file = Open(path, O_CREAT | flags);
    std::string bytes = "bytes";
    const iovec part{bytes.data(), bytes.size()};
    Do(pwritev2(file.get(), &part, 1, 0, flags == O_WRONLY ? RWF_DSYNC : 0));
    CrashAndRemount();
    EXPECT_EQ(ReadFile(path), bytes);
  }
}

// Writes at the start of the file through Linux's native asynchronous I/O, and waits for that.
void WriteWithAio(const UniqueFd& file, const std::string& bytes, aio_context_t context) {
  iocb request{.aio_lio_opcode = IOCB_CMD_PWRITE,
               .aio_fildes = static_cast<uint32_t>(file.get()),
               .aio_buf = reinterpret_cast<uintptr_t>(bytes.data()),
               .aio_nbytes = bytes.size()};
  iocb* requests = &request;
  Do(syscall(SYS_io_submit, context, 1, &requests));
  io_event done{};
  Do(syscall(SYS_io_getevents, context, 1, 1, &done, nullptr));
  ASSERT_EQ(done.res, std::ssize(bytes));
}

TEST_F(ContentsTest, AsynchronousDirectWritesLeaveNoOldBytesInTheCacheAndHonourDsync) {
  constexpr size_t kBytes = 640 * kKiB;
  aio_context_t context = 0;
  Do(syscall(SYS_io_setup, 1, &context));
  WriteFile("file", std::string(kBytes, '-'));
  {
    const UniqueFd direct = Open("file", O_WRONLY | O_DIRECT);
    const UniqueFd buffered = Open("file", O_RDONLY);
    const std::jthread reader([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) ReadAt(buffered, 0, kBytes);
    });
    int stale = 0;
    for (int round = 0; round < 200; ++round) {
      const std::string bytes(kBytes, static_cast<char>(round));
      WriteWithAio(direct, bytes, context);
      stale += ReadAt(buffered, 0, kBytes) == bytes ? 0 : 1;
    }
    EXPECT_EQ(stale, 0);
  }
  WriteWithAio(Open("file", O_WRONLY | O_DIRECT | O_DSYNC), "durable", context);
  Do(syscall(SYS_io_destroy, context));
  CrashAndRemount();
  EXPECT_EQ(ReadFile("file").substr(0, 7), "durable");
}

// Linux 6.1 returns from munmap while the WRITEs are still on their way.
TEST_F(ContentsTest, WhatWasStoredBeforeMunmapIsSeenBySeekAndKeepsAChosenMtime) {
  constexpr size_t kPage = 4 * kKiB;
  constexpr size_t kBytes = 2000 * kPage;
  const auto fill = [](const char* name) {
    UniqueFd file = Open(name, O_CREAT | O_RDWR);
    Do(ftruncate(file.get(), kBytes));
    const Mapping mapping(file, kBytes);
    for (size_t at = kPage; at < kBytes; at += 2 * kPage) mapping.Store(at, "x");
    return file;
  };
  EXPECT_EQ(lseek(fill("sought").get(), kBytes - kPage, SEEK_DATA), kBytes - kPage);
  {
    const UniqueFd still_open = fill("dated");  // closing it would wait for the WRITEs
    SetTimes("dated", kChosenTime, kChosenTime);
  }
  SyncFile("dated");
  Remount();
  EXPECT_EQ(AsPair(Stat("dated").st_mtim), AsPair(kChosenTime));
}

TEST_F(ContentsTest, LateFlushDoesNotOverwriteAChosenMtime) {
  {
    const UniqueFd written = Open("written", O_CREAT | O_WRONLY);
    WriteAt(written, 0, "bytes");
    SetTimes("written", kChosenTime, kChosenTime);

    const UniqueFd mapped = Open("mapped", O_CREAT | O_RDWR);
    Do(ftruncate(mapped.get(), 5));
    const Mapping mapping(mapped, 5);
    mapping.Store(0, "bytes");
    SetTimes("mapped", kChosenTime, kChosenTime);
  }
  NowAndWhenCold([] {
    for (const char* path : {"written", "mapped"}) {
      EXPECT_EQ(ReadFile(path), "bytes") << path;
      EXPECT_EQ(AsPair(Stat(path).st_mtim), AsPair(kChosenTime)) << path;
    }
  });
}

TEST_F(ContentsTest, HoleThatWasFilledThroughAMappingIsData) {
  const UniqueFd file = Open("file", O_CREAT | O_RDWR);
  Do(ftruncate(file.get(), 4 * kMiB));
  ReadFile("file");  // so that the stores below send no request at all
  const Mapping mapping(file, 4 * kMiB);
  mapping.Store(kMiB, "x");
  EXPECT_EQ(Seek(Open("file", O_RDONLY), 0, SEEK_DATA), int64_t{kMiB});
  mapping.Store(3 * kMiB, "x");
  EXPECT_GT(Seek(Open("file", O_RDONLY), 3 * kMiB, SEEK_HOLE), int64_t{3 * kMiB});
}

TEST_F(ContentsTest, LocksExclude) {
  WriteFile("file", "bytes");
  NowAndWhenCold([] {
    UniqueFd holder = Open("file", O_RDWR);
    const UniqueFd rival = Open("file", O_RDWR);
    Do(flock(holder.get(), LOCK_EX));
    ASSERT_EQ(LockRange(holder, F_WRLCK, 10, 10), 0);
    EXPECT_EQ(ErrnoOf(flock(rival.get(), LOCK_SH | LOCK_NB)), EWOULDBLOCK);
    EXPECT_EQ(ErrnoOf(lockf(rival.get(), F_TLOCK, 11)), EAGAIN);
    EXPECT_EQ(LockRange(rival, F_RDLCK, 19, 1), EAGAIN);
    EXPECT_EQ(LockRange(rival, F_WRLCK, 20, 1), 0);
    holder = UniqueFd();
    EXPECT_EQ(ErrnoOf(flock(rival.get(), LOCK_EX | LOCK_NB)), 0);
    EXPECT_EQ(LockRange(rival, F_WRLCK, 10, 10), 0);
  });
}

TEST_F(ContentsTest, SparseFileBeyond16TiBCostsOnlyItsData) {
  constexpr int64_t kFar = 17 * kTiB;
  const std::string bytes = RandomBytes(8 * kKiB, 1);
  WriteAt(Open("file", O_CREAT | O_WRONLY), kFar, bytes);
  WriteAt(Open("file", O_WRONLY), 0, bytes);
  Do(truncate("file", 2 * kFar));
  NowAndWhenCold([&] {
    const UniqueFd file = Open("file", O_RDONLY);
    EXPECT_EQ(Stat(file).st_size, 2 * kFar);
    EXPECT_EQ(Stat(file).st_blocks, 2 * std::ssize(bytes) / 512);
    EXPECT_TRUE(ReadAt(file, kFar - 1, bytes.size() + 2) == '\0' + bytes + '\0');
    EXPECT_EQ(Seek(file, 0, SEEK_HOLE), std::ssize(bytes));
    EXPECT_EQ(Seek(file, bytes.size(), SEEK_DATA), kFar);
    EXPECT_EQ(Seek(file, kFar, SEEK_HOLE), kFar + std::ssize(bytes));
    EXPECT_EQ(Seek(file, kFar + bytes.size(), SEEK_DATA), -ENXIO);
    EXPECT_EQ(Seek(file, 2 * kFar, SEEK_HOLE), -ENXIO);
  });
}

TEST_F(ContentsTest, HolesAreMadeOfWholeBlocks) {
  constexpr int64_t kBlock = 4 * kKiB;
  for (const int64_t offset : {kBlock + 7, 3 * kBlock - 1, 5 * kBlock, 5 * kBlock + 100}) {
    WriteAt(Open("file", O_CREAT | O_WRONLY), offset, "x");
  }
  const UniqueFd file = Open("file", O_RDWR);
  EXPECT_EQ(Seek(file, 9, SEEK_HOLE), 9);
  EXPECT_EQ(Seek(file, 9, SEEK_DATA), kBlock);
  EXPECT_EQ(Seek(file, kBlock + 50, SEEK_DATA), kBlock + 50);
  EXPECT_EQ(Seek(file, kBlock + 50, SEEK_HOLE), 3 * kBlock);
  EXPECT_EQ(Seek(file, 3 * kBlock, SEEK_DATA), 5 * kBlock);
  EXPECT_EQ(Seek(file, 5 * kBlock, SEEK_HOLE), 5 * kBlock + 101);
  Do(ftruncate(file.get(), 6 * kBlock + 1));
  EXPECT_EQ(Seek(file, 5 * kBlock, SEEK_HOLE), 6 * kBlock);
  EXPECT_EQ(Seek(file, 6 * kBlock, SEEK_DATA), -ENXIO);
}

TEST_F(ContentsTest, FallocatePunchesZeroesAndExtends) {
  std::string expected = RandomBytes(kMiB, 1);
  WriteFile("file", expected);
  PushToSlow();
  {
    const UniqueFd file = Open("file", O_RDWR);
    ReadAt(file, 0, kMiB);  // the cached pages must change too
    Do(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 100 * kKiB, 400 * kKiB));
    EXPECT_EQ(Stat(file).st_blocks, (1024 - 400) * 2);
    Do(fallocate(file.get(), FALLOC_FL_ZERO_RANGE, 900001, 7));
    Do(fallocate(file.get(), 0, 0, kMiB + 10));
    Do(fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, 2 * kMiB));
    EXPECT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_COLLAPSE_RANGE, 0, 4096)), EOPNOTSUPP);
    EXPECT_EQ(ErrnoOf(fallocate(file.get(), 0, 0, 1000 * kTiB)), ENOSPC);
  }
  expected.replace(100 * kKiB, 400 * kKiB, 400 * kKiB, '\0');
  expected.replace(900001, 7, 7, '\0');
  expected.resize(kMiB + 10);
  NowAndWhenCold([&] {
    EXPECT_TRUE(ReadFile("file") == expected);
    EXPECT_EQ(Seek(Open("file", O_RDONLY), 0, SEEK_HOLE), int64_t{100 * kKiB});
    EXPECT_EQ(Seek(Open("file", O_RDONLY), 100 * kKiB, SEEK_DATA), int64_t{500 * kKiB});
  });
}

TEST_F(ContentsTest, CopyOfAColdFileReadsNothingAndIsIndependent) {
  const std::string bytes = RandomBytes(8 * kMiB + 123, 1);
  WriteFile("original", bytes);
  PushToSlow();
  const uint64_t reads_before = store_.Stats()["slow.disk_reads"];
  MustExecute({"cp", "original", "copy"});
  EXPECT_EQ(store_.Stats()["slow.disk_reads"], reads_before);
  EXPECT_EQ(store_.Where("copy"), "slow");

  WriteAt(Open("original", O_WRONLY), 5, "changed");
  NowAndWhenCold([&] {
    EXPECT_TRUE(ReadFile("copy") == bytes);
    EXPECT_TRUE(ReadFile("original") == std::string(bytes).replace(5, 7, "changed"));
  });
}

}  // namespace
}  // namespace hotrapfs::test
