#include "objstore/check.h"

#include <filesystem>

#include "objstore/recover.h"
#include "tests/objstore/check_fixture.h"

namespace hotrapfs::objstore {
namespace {

TEST_F(CheckTest, CountsWhatASoundStoreHolds) {
  const CheckReport report = Check({.deep = true});
  EXPECT_EQ(std::tuple(report.faults, report.inodes, report.objects, report.verified_bytes),
            std::tuple(0U, 5U, 4U, 3 * kChunkBytes + 20'000));
}

TEST_F(CheckTest, CorrectsCountsInInodes) {
  Inode file = Row("large");
  file.link_count = 3;
  file.allocated_bytes = 1;
  file.has_xattrs = false;
  PutInode(file);
  Inode directory = Row("d/sub");
  directory.entry_count = 0;
  directory.parent = kRootInode;
  directory.first_cookie = directory.next_cookie;
  PutInode(directory);
  ExpectFoundAndRepaired("has link count 3, which should be 1");
  EXPECT_EQ(Must(xattrs().Get(file.id, "user.a")), "b");
  EXPECT_EQ(Id("d/sub/.."), Id("d"));
}

TEST_F(CheckTest, CorrectsReferenceAndPinCounts) {
  const ObjectId id = SmallObject();
  ObjectRow object = Must(rows().FindObject(id)).value();
  object.references = 7;
  object.pins = 1;
  Put(format::ObjectKey(id), format::EncodeObject(object));
  Plant([&](Transaction& transaction) { transaction.Pin(id, object.size_bytes); });
  ExpectFoundAndRepaired("counts 7 references and 1 pins");
  EXPECT_TRUE(rows().engine().PinnedObjects().empty());
}

TEST_F(CheckTest, RemovesLeakedObjectsAndStrayRows) {
  Plant([](Transaction& transaction) { transaction.Add("leaked"); });
  Put(format::HashKey(Sha256("nothing")), format::EncodeHash(SmallObject()));
  Put(format::XattrKey(InodeId{99}, "user.a"), "b");
  ChunkMap dead;
  dead.Insert(Extent::WholeOf({ObjectId{999}}, 5));
  Put(format::ChunkKey(InodeId{99}, 1), format::EncodeChunk(dead));
  Put(format::ChunkKey(Id("large"), 7), format::EncodeChunk(dead));
  Put(format::ChunkKey(Id("d"), 1), format::EncodeChunk(Row("large").first_chunk));
  Put(format::OrphanKey(Id("large")), "");
  Put("i\xff", "junk");
  ExpectFoundAndRepaired("is leaked");
}

TEST_F(CheckTest, RebuildsTheRowOfAnObjectAndKeepsItsFile) {
  Put(format::ObjectKey(SmallObject()), "junk");
  ASSERT_OK(files().Sync(MakeFile("same", files_["same"] = files_["d/sub/small"])));
  ExpectFoundAndRepaired("is in use, but has no row");
}

TEST_F(CheckTest, DamagedChunkRowHoldsUpNoOtherFile) {
  const InodeId large = Id("large");
  Put(format::ChunkKey(large, 1), "\xff");
  ASSERT_OK(files().Write(large, kChunkBytes, "x"));
  MakeFile("other", files_["other"] = "data");
  EXPECT_EQ(files().Sync(large).code(), EBADMSG);
  EXPECT_EQ(Close().code(), EBADMSG);
  ExpectFoundAndRepaired("the file '/large' has a wrong map");
}

TEST_F(CheckTest, RebuildsTheTotals) {
  Delete(format::SuperblockKey());
  ASSERT_OK(Close());
  EXPECT_NE(Open().message().find("check --repair"), std::string::npos);
  ExpectFoundAndRepaired("the totals are");
  EXPECT_GT(MakeFile("new"), Id("large"));
}

TEST_F(CheckTest, RelistsAnEntry) {
  const Entry entry = EntryOf("d", "sub");
  Delete(format::ListingKey(entry.parent, entry.cookie));
  ExpectFoundAndRepaired("'/d/sub' is not in its directory's listing");
}

TEST_F(CheckTest, PutsAnUnreachableTreeInLostAndFound) {
  ExpectMoved("d/sub/small", LostName("d") + "/sub/small");
  DeleteEntry(EntryOf("", "d"));
  ExpectFoundAndRepaired("has no name");
}

TEST_F(CheckTest, BreaksALoopOfDirectories) {
  ExpectMoved("d/sub/small", LostName("d") + "/sub/small");
  Entry entry = EntryOf("", "d");
  const InodeId sub = Id("d/sub");
  DeleteEntry(entry);
  entry.parent = sub;
  entry.cookie = 100;
  PutEntry(entry);
  ExpectFoundAndRepaired("is inside itself");
}

TEST_F(CheckTest, MakesANewRootOverTheOldEntries) {
  Delete(format::InodeKey(kRootInode));
  ExpectFoundAndRepaired("the directory '/' has lost its inode");
}

TEST_F(CheckTest, NamesAFileWhoseObjectIsMissing) {
  const ObjectId id = SmallObject();
  ExpectLost("d/sub/small", 0);
  Plant([&](Transaction& transaction) { transaction.Remove(id); });
  ExpectFoundAndRepaired("the file '/d/sub/small' is damaged");
}

TEST_F(CheckTest, OnlyADeepCheckFindsAFlippedBitAndRepairKeepsTheRest) {
  Evict("");
  const std::string needle = files_["large"].substr(kChunkBytes + 1000, 32);
  ExpectLost("large", 1);
  ASSERT_OK(Close());
  ASSERT_EQ(Corrupt(needle), 1);
  EXPECT_EQ(Check({}).faults, 0);
  ExpectFoundAndRepaired("the file '/large' is damaged");
}

TEST_F(CheckTest, DeepCheckComparesTheSha256) {
  const ObjectId id = SmallObject();
  ObjectRow object = Must(rows().FindObject(id)).value();
  object.digest.back() ^= 1;
  Put(format::ObjectKey(id), format::EncodeObject(object));
  ExpectLost("d/sub/small", 0);
  needs_deep_check_ = true;
  ExpectFoundAndRepaired("the file '/d/sub/small' is damaged");
}

TEST_F(CheckTest, RecoveryReturnsToTheSafepointAndItsOrphansAreNoFault) {
  ASSERT_OK(tree().Lookup(kRootInode, "large"));
  ASSERT_OK(Unlink("large"));
  files_.erase("large");
  ASSERT_OK(store().TakeSafepoint());
  ASSERT_OK(Unlink("d/sub/small"));
  MakeFile("later", RandomBytes(kMiB, 3));
  const Attributes later = Stat("later");
  Evict("later");
  ASSERT_OK(Close());

  EXPECT_EQ(Recover(options().engine, IgnoreProgress).code(), EEXIST);
  std::filesystem::remove_all(options().engine.fast_directory);
  std::filesystem::create_directory(options().engine.fast_directory);
  ASSERT_OK(Recover(options().engine, IgnoreProgress));
  EXPECT_EQ(Faults(), "");
  ASSERT_OK(Open());
  EXPECT_TRUE(AllFiles() == files_);
  EXPECT_TRUE(test::Eventually([&] { return store().stats().objects == 1; }));
  MakeFile("again");
  EXPECT_EQ(Stat("again").id, later.id);
  EXPECT_NE(Stat("again").generation, later.generation);
}

}  // namespace
}  // namespace hotrapfs::objstore
