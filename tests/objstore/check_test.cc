#include "objstore/check.h"

#include <filesystem>
#include <functional>

#include "objstore/export.h"
#include "objstore/recover.h"
#include "objstore/rows/format.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

using tiering::Transaction;

// A small tree, in whose rows a test plants one fault.
class CheckTest : public StoreTest {
 protected:
  void SetUp() override {
    StoreTest::SetUp();
    MakeDirectory("d");
    MakeDirectory("d/sub");
    MakeFile("d/sub/small", RandomBytes(20'000, 1));
    ASSERT_OK(xattrs().Set(MakeFile("large", RandomBytes(3 * kChunkBytes, 2)), "user.a", "b"));
    ASSERT_OK(store().Flush());
    files_ = AllFiles();
  }

  RowStore& rows() { return store().volume().rows; }
  Inode Row(const std::string& path) { return Must(rows().GetInode(Id(path))); }
  Entry EntryOf(const std::string& directory, const std::string& name) {
    return Must(rows().FindEntry(Id(directory), name)).value();
  }
  ObjectId SmallObject() { return Row("d/sub/small").first_chunk.extents()[0].object; }

  void Plant(const std::function<void(Transaction&)>& change) {
    const auto transaction = Must(rows().engine().Begin(tiering::Intent::kKeep));
    change(*transaction);
    Must(transaction->Commit());
  }
  void Put(const std::string& key, const std::string& value) {
    Plant([&](Transaction& transaction) { transaction.Put(key, value); });
  }
  void Delete(const std::string& key) {
    Plant([&](Transaction& transaction) { transaction.Delete(key); });
  }
  void PutInode(const Inode& inode) { Put(format::InodeKey(inode.id), format::EncodeInode(inode)); }
  void PutEntry(const Entry& entry) {
    Put(format::EntryKey(entry.parent, entry.name), format::EncodeEntry(entry));
    Put(format::ListingKey(entry.parent, entry.cookie), format::EncodeListing(entry));
  }
  void DeleteEntry(const Entry& entry) {
    Delete(format::EntryKey(entry.parent, entry.name));
    Delete(format::ListingKey(entry.parent, entry.cookie));
  }

  // Expects `files_` afterwards.
  void ExpectFoundAndRepaired(const std::string& words) {
    const std::string found = Faults();
    EXPECT_NE(found.find(words), std::string::npos) << found;
    EXPECT_EQ(Faults(), found) << "a check without repair changed the store";
    const CheckReport repair = Check({.deep = true, .repair = true});
    EXPECT_GT(repair.repaired, 0);
    EXPECT_TRUE(repair.sound());
    ASSERT_EQ(Faults(), "");
    ASSERT_OK(Open());
    EXPECT_TRUE(AllFiles() == files_);
  }

  void ExpectMoved(const std::string& from, const std::string& to) {
    files_[to] = files_.at(from);
    files_.erase(from);
  }
  std::string LostName(const std::string& path) {
    return fmt::format("lost+found/#{}", Number(Id(path)));
  }

  std::map<std::string, std::string> files_;
};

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
  Put(format::ChunkKey(InodeId{99}, 1), format::EncodeChunk(Row("large").first_chunk));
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
  files_["large"].replace(kChunkBytes, kChunkBytes, kChunkBytes, '\0');
  ExpectMoved("large", LostName("large"));
  EXPECT_EQ(Close().code(), EBADMSG);
  ExpectFoundAndRepaired("the file '/large' is damaged");
}

TEST_F(CheckTest, ExportGoesOnPastADamagedInode) {
  Put(format::InodeKey(Id("large")), "junk");
  ASSERT_OK(Close());
  const std::string copy = scratch().path() + "/copy";
  const CopyReport report = Must(Export(options().engine, copy, IgnoreProgress));
  EXPECT_TRUE(report.problems.at(0).starts_with("'/large'"));
  EXPECT_EQ(std::filesystem::file_size(copy + "/d/sub/small"), 20'000);
  EXPECT_TRUE(Check({.repair = true}).sound());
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

TEST_F(CheckTest, DropsAnEntryWhoseInodeIsGone) {
  Put(format::InodeKey(Id("large")), "junk");
  files_.erase("large");
  ExpectFoundAndRepaired("'/large' names a missing inode");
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
  ExpectFoundAndRepaired("the root directory is missing");
}

TEST_F(CheckTest, NamesAFileWhoseObjectIsMissing) {
  const ObjectId id = SmallObject();
  files_["d/sub/small"] = std::string(20'000, '\0');
  ExpectMoved("d/sub/small", LostName("d/sub/small"));
  Plant([&](Transaction& transaction) { transaction.Remove(id); });
  ExpectFoundAndRepaired("the file '/d/sub/small' is damaged");
}

TEST_F(CheckTest, OnlyADeepCheckFindsAFlippedBitAndRepairKeepsTheRest) {
  Evict("");
  const std::string needle = files_["large"].substr(kChunkBytes + 1000, 32);
  files_["large"].replace(kChunkBytes, kChunkBytes, kChunkBytes, '\0');
  ExpectMoved("large", LostName("large"));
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
  files_["d/sub/small"] = std::string(20'000, '\0');
  ExpectMoved("d/sub/small", LostName("d/sub/small"));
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
