#include "objstore/rows/preallocated.h"

#include <linux/falloc.h>

#include <algorithm>
#include <random>

#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

constexpr int kPunchHole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
constexpr uint64_t kBlock = kPreallocatedBlockBytes;

class PreallocatedTest : public StoreTest {
 protected:
  RowStore& rows() { return store().volume().rows; }
  uint64_t Total() { return rows().superblock().preallocated_bytes; }
};

TEST_F(PreallocatedTest, WritingPunchingTruncatingAndDeletingGiveItBack) {
  const InodeId id = MakeFile("f");
  ASSERT_OK(files().Allocate(id, 0, 1, 8 * kMiB - 2));
  Reopen();
  EXPECT_EQ(Total(), 8 * kMiB);
  ASSERT_OK(Write(id, kMiB, RandomBytes(kMiB, 1)));
  EXPECT_EQ(Stat("f").allocated_bytes + Stat("f").preallocated_bytes, 8 * kMiB);
  ASSERT_OK(files().Sync(id));
  EXPECT_EQ(Total(), 7 * kMiB);
  ASSERT_OK(files().Allocate(id, kPunchHole, 3 * kMiB, kMiB));
  EXPECT_EQ(Total(), 6 * kMiB);
  ASSERT_OK(Truncate(id, 6 * kMiB));
  EXPECT_EQ(Total(), 4 * kMiB);
  ASSERT_OK(Unlink("f"));
  Reopen();
  EXPECT_EQ(Total(), 0);
}

TEST_F(PreallocatedTest, CountFollowsAModelOfEachBlock) {
  enum Block { kHole, kRoom, kData };
  std::vector<Block> blocks(200, kHole);
  const InodeId id = MakeFile("f");
  std::mt19937 random(1);
  for (int step = 0; step < 600; ++step) {
    const uint64_t first = random() % blocks.size();
    const auto part = std::span(blocks).subspan(
        first, 1 + random() % std::min<uint64_t>(70, blocks.size() - first));
    const auto allocate = [&](int mode) {
      Must(files().Allocate(id, mode, first * kBlock, part.size() * kBlock));
    };
    const uint64_t choice = random() % 9;
    if (choice < 3) {
      Must(Write(id, first * kBlock, RandomBytes(part.size() * kBlock, step)));
      std::ranges::fill(part, kData);
    } else if (choice < 6) {
      allocate(choice == 3 ? 0 : FALLOC_FL_KEEP_SIZE);
      std::ranges::replace(part, kHole, kRoom);
    } else if (choice < 8) {
      allocate(choice == 6 ? kPunchHole : FALLOC_FL_ZERO_RANGE);
      std::ranges::fill(part, choice == 6 ? kHole : kRoom);
    } else {
      if (first * kBlock <= Stat("f").size_bytes)
        std::ranges::fill(std::span(blocks).subspan(first), kHole);
      Must(Truncate(id, first * kBlock));
    }
    Must(store().volume().sealer.Seal(id));
    ASSERT_EQ(Stat("f").preallocated_bytes, std::ranges::count(blocks, kRoom) * kBlock) << step;
    ASSERT_EQ(Total(), Stat("f").preallocated_bytes);
  }
}

TEST_F(PreallocatedTest, FileWithTooManyRangesGetsMoreRoomAndNeverLess) {
  const InodeId id = MakeFile("f");
  constexpr uint64_t kAsked = kMaxPreallocatedRanges + 10;
  for (uint64_t i = 0; i < kAsked; ++i) ASSERT_OK(files().Allocate(id, 0, 2 * i * kBlock, kBlock));
  ASSERT_OK(files().Allocate(id, kPunchHole, (2 * kAsked - 3) * kBlock, kBlock));
  const Inode file = Must(rows().GetInode(id));
  EXPECT_EQ(file.preallocated.all().size(), kMaxPreallocatedRanges);
  EXPECT_EQ(file.preallocated_bytes, (kAsked + 10) * kBlock);
}

TEST_F(PreallocatedTest, CheckFindsAndRepairsAWrongCount) {
  const InodeId id = MakeFile("f", "data");
  ASSERT_OK(files().Allocate(id, 0, 0, kBlock));
  {
    Edit edit = Must(Edit::Begin(rows(), tiering::Intent::kKeep));
    edit.CountPreallocated(*Must(edit.Change(id)), 100);
    ASSERT_OK(edit.Commit());
  }
  EXPECT_NE(Faults().find("4192 bytes preallocated, which should be 4092"), std::string::npos);
  EXPECT_TRUE(Check({.repair = true}).sound());
  ASSERT_OK(Open());
  EXPECT_EQ(Total(), 4092);
}

}  // namespace
}  // namespace hotrapfs::objstore
