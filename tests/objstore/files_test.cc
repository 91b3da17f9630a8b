#include <linux/falloc.h>

#include "objstore/data/merge_policy.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

constexpr int kPunch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

class FilesTest : public StoreTest {
 protected:
  uint64_t SlowReads() { return store().stats().engine.slow.traffic.reads; }

  ChunkMap Chunk(InodeId id, uint64_t index) {
    const RowStore& rows = store().volume().rows;
    return Must(rows.GetChunk(Must(rows.GetFile(id)), index));
  }

  // Changes `copy` and the file alike, and seals the file.
  void Overwrite(InodeId id, std::string& copy, uint64_t offset, size_t length) {
    copy.replace(offset, length, RandomBytes(length, offset + 1));
    Must(files().Write(id, offset, copy.substr(offset, length)));
    Must(store().volume().sealer.Seal(id));
  }
};

TEST_F(FilesTest, WritesAreSealedWithoutBeingAskedTo) {
  MakeFile("f", "data");
  EXPECT_EQ(Stat("f").size_bytes, 4);
  EXPECT_TRUE(test::Eventually([&] { return store().stats().dirty_bytes == 0; }));
  EXPECT_EQ(store().stats().objects, 1);
}

TEST_F(FilesTest, LateSealKeepsAnExplicitMtime) {
  const InodeId id = MakeFile("f", "data");
  ASSERT_OK(inodes().Change(id, {.mode = 0600, .mtime = Timestamp{1000, 1}}));
  ASSERT_OK(files().Sync(id));
  EXPECT_EQ(Stat("f").mtime, (Timestamp{1000, 1}));

  const Timestamp before = Timestamp::Now();
  ASSERT_OK(files().Write(id, 0, "more"));
  const Timestamp written = Stat("f").mtime;
  EXPECT_GE(written, before);
  Reopen();
  EXPECT_EQ(Stat("f").mtime, written);
}

TEST_F(FilesTest, DirtyDataIsBounded) {
  const InodeId id = MakeFile("f");
  const uint64_t limit = 3 * store().volume().engine.bulk_bytes();
  for (uint64_t i = 0; i < 200; ++i) {
    ASSERT_OK(files().Write(id, i * 100'000, RandomBytes(100'000, i)));
    ASSERT_LE(store().stats().dirty_bytes, limit);
  }
  Reopen();
  for (uint64_t i = 0; i < 200; ++i) {
    ASSERT_TRUE(Must(Read(id, i * 100'000, 100'000)) == RandomBytes(100'000, i)) << i;
  }
}

TEST_F(FilesTest, EqualContentIsStoredOnce) {
  const std::string bytes = RandomBytes(5 * kChunkBytes, 1);
  ASSERT_OK(files().Sync(MakeFile("a", bytes)));
  MakeFile("b", bytes);
  ASSERT_OK(files().Sync(MakeFile("c", bytes.substr(0, kChunkBytes))));
  ASSERT_OK(store().Flush());
  EXPECT_EQ(store().stats().unique_bytes, bytes.size());
  EXPECT_EQ(store().stats().logical_bytes, 11 * kChunkBytes);

  ASSERT_OK(Unlink("a"));
  Reopen();
  EXPECT_TRUE(Contents("b") == bytes);
  ASSERT_OK(Unlink("b"));
  Reopen();
  EXPECT_EQ(store().stats().unique_bytes, kChunkBytes);
}

TEST_F(FilesTest, SmallFileStaysOneObjectThroughAppends) {
  const InodeId id = MakeFile("log");
  std::string copy;
  for (int i = 0; i < 20; ++i) Overwrite(id, copy, copy.size(), 1000);
  EXPECT_EQ(store().stats().objects, 1);
  EXPECT_TRUE(Contents("log") == copy);
}

TEST_F(FilesTest, SmallOverwriteOfAColdFileReadsNothingSlow) {
  std::string large = RandomBytes(kMiB, 1);
  std::string small = RandomBytes(10'000, 2);
  MakeFile("large", large);
  MakeFile("small", small);
  Evict("");
  Reopen();
  const uint64_t before = SlowReads();
  Overwrite(Id("large"), large, 200'000, 100);
  Overwrite(Id("small"), small, 5000, 100);
  EXPECT_EQ(SlowReads(), before);
  EXPECT_EQ(Where("").mixed_files, 2);
  EXPECT_TRUE(Contents("large") == large);
  EXPECT_TRUE(Contents("small") == small);
}

TEST_F(FilesTest, OverwritesOfAFastChunkAreMergedBeforeTheyPileUp) {
  std::string copy = RandomBytes(2 * kChunkBytes, 1);
  const InodeId id = MakeFile("f", copy);
  for (uint64_t i = 0; i < 100; ++i) {
    Overwrite(id, copy, i * 1000, 10);
    ASSERT_LE(Measure(Chunk(id, 0)).objects.size(), 16);
  }
  EXPECT_TRUE(Contents("f") == copy);
}

TEST_F(FilesTest, ReadHealsAFragmentedColdChunk) {
  std::string copy = RandomBytes(2 * kChunkBytes, 1);
  const InodeId id = MakeFile("f", copy);
  Evict("f");
  for (uint64_t i = 0; i < 30; ++i) Overwrite(id, copy, i * 1000, 10);
  ASSERT_GT(Chunk(id, 0).extents().size(), 30);
  const Timestamp mtime = Stat("f").mtime;
  EXPECT_TRUE(Contents("f") == copy);
  EXPECT_TRUE(test::Eventually([&] { return Chunk(id, 0).extents().size() == 1; }));
  EXPECT_TRUE(Contents("f") == copy);
  EXPECT_EQ(Stat("f").mtime, mtime);
}

TEST_F(FilesTest, ScatteredSingleBytesLeaveABoundedRow) {
  const InodeId id = MakeFile("f");
  // Few enough for one seal with room to spare: a seal that is short of room does not merge.
  std::string copy(8 * kMaxCheapExtents - 1, '\0');
  for (size_t offset = 0; offset < copy.size(); offset += 2) {
    copy[offset] = 'x';
    ASSERT_OK(files().Write(id, offset, "x"));
  }
  ASSERT_OK(files().Sync(id));
  EXPECT_LE(Chunk(id, 0).extents().size(), kMaxCheapExtents);
  EXPECT_TRUE(Contents("f") == copy);
}

TEST_F(FilesTest, SealThatCannotMergeHasTheChunkRewritten) {
  std::string copy = test::RandomBytes(10 * kMaxCheapExtents, 1);
  const InodeId id = MakeFile("f", copy);
  Evict("f");
  for (size_t offset = 0; offset < copy.size(); offset += 4) {
    copy[offset] = 'x';
    ASSERT_OK(files().Write(id, offset, "x"));
  }
  ASSERT_OK(files().Sync(id));
  EXPECT_TRUE(test::Eventually([&] { return Chunk(id, 0).extents().size() == 1; }));
  EXPECT_TRUE(Contents("f") == copy);
}

TEST_F(FilesTest, EvictingWaitsForTheRewritesThatItsSealQueues) {
  const InodeId id = MakeFile("f", test::RandomBytes(4 * kChunkBytes, 1));
  Evict("f");
  for (size_t at = 0; at < 4 * kChunkBytes; at += 200) ASSERT_OK(files().Write(id, at, "x"));
  Evict("f");
  for (uint64_t index = 0; index < 4; ++index) EXPECT_EQ(Chunk(id, index).extents().size(), 1);
  EXPECT_EQ(Where("f").fast_bytes, 0);
}

TEST_F(FilesTest, StoredBytesIncludeObjectsThatAreStillInTheLog) {
  for (int i = 1; i <= 100; ++i) {
    ASSERT_OK(files().Sync(MakeFile(std::to_string(i), test::RandomBytes(20'000, i))));
    if (i <= 3) {
      EXPECT_NEAR(store().stats().engine.stored_bytes, i * 20'000, i * 200);
    }
  }
  ASSERT_OK(store().TakeSafepoint());
  EXPECT_NEAR(store().stats().engine.stored_bytes, 2'000'000, 20'000);
}

TEST_F(FilesTest, HugeSparseFileCostsOnlyItsData) {
  const InodeId id = MakeFile("sparse");
  ASSERT_OK(files().Write(id, 16 * kTiB - 2, "tail"));
  ASSERT_OK(files().Write(id, kTiB, "middle"));
  Reopen();
  EXPECT_EQ(Stat("sparse").size_bytes, 16 * kTiB + 2);
  EXPECT_EQ(Stat("sparse").allocated_bytes, 10);
  EXPECT_EQ(Must(Read(id, 16 * kTiB - 4, 100)), std::string("\0\0tail", 6));
  EXPECT_EQ(Must(files().Seek(id, 0, SEEK_DATA)), kTiB);
  EXPECT_EQ(Must(files().Seek(id, kTiB, SEEK_HOLE)), kTiB + 6);
  EXPECT_EQ(Must(files().Seek(id, 16 * kTiB - 1, SEEK_HOLE)), 16 * kTiB + 2);
  EXPECT_EQ(files().Seek(id, 16 * kTiB + 2, SEEK_DATA).code(), ENXIO);

  const InodeId copy = MakeFile("copy");
  EXPECT_EQ(Must(files().CopyRange(id, 0, copy, 1, UINT64_MAX)), 16 * kTiB + 2);
  EXPECT_EQ(Must(Read(copy, kTiB + 1, 6)), "middle");
  ASSERT_OK(files().Allocate(id, kPunch, 0, 15 * kTiB));
  EXPECT_EQ(Stat("sparse").allocated_bytes, 4);
}

TEST_F(FilesTest, LargestFileEndsWhereOffsetsDo) {
  const InodeId id = MakeFile("f");
  ASSERT_OK(files().Write(id, kMaxFileBytes - 1, "x"));
  EXPECT_EQ(files().Write(id, kMaxFileBytes, "x").code(), EFBIG);
  EXPECT_EQ(Truncate(id, kMaxFileBytes + 1).code(), EFBIG);
  Reopen();
  EXPECT_EQ(Must(Read(id, kMaxFileBytes - 1, 10)), "x");
  EXPECT_EQ(Must(Read(id, UINT64_MAX, 10)), "");
}

TEST_F(FilesTest, FileOfManyChunksIsCopiedPinnedAndCutInSeveralCommits) {
  const InodeId id = MakeFile("f");
  constexpr uint64_t kChunks = 5000;
  for (uint64_t i = 0; i < kChunks; ++i) ASSERT_OK(files().Write(id, i * kMiB, std::to_string(i)));
  const InodeId copy = MakeFile("copy");
  const uint64_t size = Stat("f").size_bytes;
  ASSERT_EQ(Must(files().CopyRange(id, 0, copy, kChunkBytes - 2, size)), size);
  ASSERT_OK(placement().Pin(copy, IgnoreProgress));
  EXPECT_EQ(store().volume().engine.PinnedObjects().size(), kChunks);
  for (uint64_t i = 1000; i < kChunks; ++i) {
    ASSERT_EQ(Must(Read(copy, i * kMiB + kChunkBytes - 2, 4)), std::to_string(i));
  }

  const uint64_t commits = store().stats().engine.commits;
  ASSERT_OK(Truncate(id, kMiB + 1));
  EXPECT_GT(store().stats().engine.commits, commits + 2);
  ASSERT_OK(Unlink("copy"));
  Reopen();
  EXPECT_EQ(store().stats().objects, 2);
}

TEST_F(FilesTest, CopyOfAColdFileSharesItsObjects) {
  const std::string bytes = RandomBytes(kMiB, 1);
  const InodeId from = MakeFile("from", bytes);
  const InodeId to = MakeFile("to", "head");
  Evict("from");
  const uint64_t before = SlowReads();
  EXPECT_EQ(Must(files().CopyRange(from, 77, to, 4, 2 * kMiB)), kMiB - 77);
  EXPECT_EQ(SlowReads(), before);
  EXPECT_EQ(store().stats().unique_bytes, kMiB + 4);
  EXPECT_EQ(files().CopyRange(from, 0, from, 10, 11).code(), EINVAL);
  ASSERT_OK(Unlink("from"));
  Reopen();
  EXPECT_TRUE(Contents("to") == "head" + bytes.substr(77));
}

TEST_F(FilesTest, AllocateRefusesWhatCannotFit) {
  const InodeId id = MakeFile("f", "data");
  EXPECT_EQ(files().Allocate(id, 0, 0, store().capacity().total_bytes * 2).code(), ENOSPC);
  EXPECT_EQ(files().Allocate(id, FALLOC_FL_COLLAPSE_RANGE, 0, 1).code(), EOPNOTSUPP);
  EXPECT_EQ(files().Allocate(id, FALLOC_FL_PUNCH_HOLE, 0, 1).code(), EOPNOTSUPP);
  ASSERT_OK(files().Allocate(id, FALLOC_FL_KEEP_SIZE, 0, kMiB));
  EXPECT_EQ(Contents("f"), "data");
}

TEST_F(FilesTest, PinsPersistAndAreInherited) {
  MakeDirectory("d");
  MakeFile("d/old", RandomBytes(300'000, 1));
  MakeFile("other", RandomBytes(1000, 2));
  ASSERT_OK(Link("d/old", "d/alias"));
  Evict("");
  ASSERT_OK(placement().Pin(Id("d"), IgnoreProgress));
  Reopen();
  MakeDirectory("d/sub");
  MakeFile("d/sub/new", RandomBytes(1000, 2));
  Evict("");
  EXPECT_EQ(Where("d").fast_files, 2);
  EXPECT_EQ(Where("d").pinned_files, 2);
  EXPECT_EQ(Where("other").slow_files, 1);

  ASSERT_OK(placement().Unpin(Id("d"), IgnoreProgress));
  Evict("");
  EXPECT_EQ(Where("d").slow_bytes, 301'000);
  ASSERT_OK(placement().Warm(Id("d/old"), IgnoreProgress));
  EXPECT_EQ(Where("d").fast_bytes, 300'000);
  EXPECT_EQ(placement().Pin(Id("d"), [](const Step&) { return false; }).code(), ECANCELED);
}

TEST_F(FilesTest, DeletedPinnedFileMakesRoomForTheNextAtOnce) {
  ASSERT_OK(placement().Pin(MakeDirectory("d"), IgnoreProgress));
  uint64_t fits = kMiB;
  while (store().volume().engine.CheckPinFits(fits + kMiB).ok()) fits += kMiB;
  for (int round = 0; round < 3; ++round) {
    MakeFile("d/file", RandomBytes(fits * 2 / 3, round));
    ASSERT_OK(store().Flush());
    ASSERT_OK(Unlink("d/file"));
  }
}

TEST_F(FilesTest, PinnedDataCannotOutgrowTheFastTier) {
  options().engine.fast_size_bytes = 16 * kMiB;
  Reopen();
  const std::string bytes = RandomBytes(16 * kMiB, 1);
  const Status refused = placement().Pin(MakeFile("large", bytes), IgnoreProgress);
  EXPECT_EQ(refused.code(), ENOSPC);
  EXPECT_NE(refused.message().find("16.0 MiB"), std::string::npos) << refused.message();
  EXPECT_EQ(Where("large").pinned_files, 0);

  const InodeId growing = MakeFile("growing");
  ASSERT_OK(placement().Pin(growing, IgnoreProgress));
  EXPECT_EQ(Write(growing, 0, RandomBytes(16 * kMiB, 2)).code(), ENOSPC);
}

TEST_F(FilesTest, DamageFailsOneFileAndItsContentCanBeRestored) {
  const std::string bytes = RandomBytes(50'000, 1);
  MakeFile("damaged", bytes);
  MakeFile("sound", RandomBytes(50'000, 2));
  Evict("");
  ASSERT_OK(Close());
  ASSERT_EQ(Corrupt(bytes.substr(1000, 32)), 1);
  ASSERT_OK(Open());
  EXPECT_EQ(ReadAll(Id("damaged")).code(), EBADMSG);
  EXPECT_TRUE(Contents("sound") == RandomBytes(50'000, 2));

  ASSERT_OK(files().Sync(MakeFile("restored", bytes)));
  EXPECT_TRUE(Contents("restored") == bytes);
  ASSERT_OK(Unlink("damaged"));
  EXPECT_TRUE(Check({.deep = true, .repair = true}).sound());
}

}  // namespace
}  // namespace hotrapfs::objstore
