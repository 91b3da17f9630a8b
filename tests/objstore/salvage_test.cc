// What a repair, an export and a recovery save when rows are missing or stale.

#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>

#include "objstore/export.h"
#include "objstore/recover.h"
#include "tests/objstore/check_fixture.h"

namespace hotrapfs::objstore {
namespace {

using Paths = std::vector<std::string>;
using RowMap = std::map<std::string, std::string, std::less<>>;

class SalvageTest : public CheckTest {
 protected:
  ObjectId ObjectAt(const std::string& path, uint64_t index) {
    return Must(rows().GetChunk(Row(path), index)).extents()[0].object;
  }
  void RemoveObjectAt(const std::string& path, uint64_t index) {
    const ObjectId id = ObjectAt(path, index);
    Plant([&](Transaction& transaction) { transaction.Remove(id); });
  }
  std::string SavedName(const std::string& path, uint64_t index) {
    return fmt::format("{}-chunk-{}-object-{}", LostName(path), index,
                       Number(ObjectAt(path, index)));
  }
  RowMap AllRows() {
    RowMap all;
    Must(rows().engine().Scan("c", "y", [&](std::string_view key, std::string_view value) {
      return all.emplace(key, value).second;
    }));
    return all;
  }

  CopyReport RunExport(const tiering::Options& store) {
    Must(Close());
    std::filesystem::remove_all(copy_);
    return Must(Export(store, copy_, IgnoreProgress));
  }
  std::map<std::string, std::string> Exported() const {
    std::map<std::string, std::string> all;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(copy_)) {
      if (!entry.is_regular_file()) continue;
      std::ostringstream bytes;
      bytes << std::ifstream(entry.path()).rdbuf();
      all[entry.path().lexically_relative(copy_)] = bytes.str();
    }
    return all;
  }

  const std::string copy_ = scratch().path() + "/copy";
};

TEST_F(SalvageTest, LostRangeFailsUntilItIsOverwrittenAndIsNoNewFault) {
  ASSERT_OK(Link("large", "d/link"));
  const std::string bytes = files_["large"];
  RemoveObjectAt("large", 1);
  ExpectLost("large", 1);
  files_["d/link"] = files_["large"];
  ExpectFoundAndRepaired("the file '/large' is damaged");
  EXPECT_EQ(Check({}).damaged_files, (Paths{"/large", "/d/link"}));

  ASSERT_OK(Open());
  const InodeId id = Id("large");
  EXPECT_EQ(files().CopyRange(id, 0, MakeFile("copy"), 0, bytes.size()).code(), EBADMSG);
  ASSERT_OK(placement().Pin(id, IgnoreProgress));
  ASSERT_OK(files().Write(id, kChunkBytes, bytes.substr(kChunkBytes, 100)));
  ASSERT_OK(files().Sync(id));
  EXPECT_TRUE(Must(Read(id, 0, kChunkBytes + 100)) == bytes.substr(0, kChunkBytes + 100));
  EXPECT_EQ(Read(id, kChunkBytes + 100, 1).code(), EBADMSG);
  ASSERT_OK(files().Write(id, kChunkBytes + 100, bytes.substr(kChunkBytes + 100, kChunkBytes)));
  EXPECT_TRUE(Contents("large") == bytes);
  EXPECT_EQ(Check({}).damaged_file_count, 0);
}

TEST_F(SalvageTest, DamagedFilesCanBeTruncatedAndDeleted) {
  RemoveObjectAt("large", 2);
  RemoveObjectAt("d/sub/small", 0);
  ASSERT_EQ(Check({.repair = true}).damaged_file_count, 2);
  ASSERT_OK(Open());
  ASSERT_OK(Truncate(Id("large"), 2 * kChunkBytes));
  ASSERT_OK(Unlink("d/sub/small"));
  EXPECT_TRUE(Contents("large") == files_["large"].substr(0, 2 * kChunkBytes));
  EXPECT_EQ(Check({}).damaged_file_count, 0);
}

TEST_F(SalvageTest, EntryIsRebuiltFromItsListing) {
  Delete(format::EntryKey(Id("d"), "sub"));
  Put(format::EntryKey(kRootInode, "large"), "junk");
  ExpectFoundAndRepaired("lists 'sub', but has no such entry");
}

TEST_F(SalvageTest, DirectoryWithoutItsInodeKeepsItsNameAndSubtree) {
  Delete(format::InodeKey(Id("d/sub")));
  Delete(format::InodeKey(Id("d")));
  ExpectFoundAndRepaired("the directory '/d/sub' has lost its inode");
  EXPECT_EQ(Stat("d").mode, S_IFDIR | 0700);
  EXPECT_EQ(Id("d/sub/.."), Id("d"));
}

TEST_F(SalvageTest, ContentsWithoutAnInodeReturnUnderTheNameOrInLostAndFound) {
  const InodeId small = Id("d/sub/small");
  ExpectMoved("d/sub/small", LostName("d/sub/small"));
  DeleteEntry(EntryOf("d/sub", "small"));
  Delete(format::InodeKey(small));
  Put(format::InodeKey(Id("large")), "junk");
  ExpectFoundAndRepaired("the file '/large' has lost its inode");
  EXPECT_EQ(Must(xattrs().Get(Id("large"), "user.a")), "b");
}

TEST_F(SalvageTest, NameWithNothingBehindItFailsRatherThanReadAsEmpty) {
  const InodeId twin = MakeFile("twin", files_["d/sub/small"]);  // it owns no object
  ASSERT_OK(files().Sync(twin));
  const InodeId pipe = Must(Make("pipe", S_IFIFO | 0644));
  Delete(format::InodeKey(twin));
  Delete(format::InodeKey(pipe));
  files_["twin"] = files_["pipe"] = "!";
  ExpectFoundAndRepaired("the file '/twin' is damaged: it has lost its inode");
}

TEST_F(SalvageTest, MissingChunkRowNeverReadsAsAHole) {
  const InodeId sparse = MakeFile("sparse");
  ASSERT_OK(files().Write(sparse, 2 * kChunkBytes, files_["d/sub/small"]));
  ASSERT_OK(files().Sync(sparse));
  Delete(format::ChunkKey(sparse, 2));
  files_["sparse"] = std::string(kChunkBytes, '\0') + std::string(kChunkBytes + 20'000, '!');
  Delete(format::ObjectKey(ObjectAt("large", 2)));
  Delete(format::ChunkKey(Id("large"), 2));
  ExpectLost("large", 2);
  ExpectFoundAndRepaired("the file '/sparse' is damaged");
}

TEST_F(SalvageTest, StaleInodeMakesItsFileDamagedAndTheNewerDataIsSaved) {
  const InodeId id = MakeFile("f");
  const Inode empty = Row("f");
  ASSERT_OK(files().Write(id, 0, "newer"));
  ASSERT_OK(files().Sync(id));
  files_[SavedName("f", 0)] = "newer";
  files_["f"] = "!!!!!";
  PutInode(empty);
  ExpectFoundAndRepaired("the file '/f' is damaged: its metadata is older than its data");
}

TEST_F(SalvageTest, StaleInodeGivesWayToChunksAndObjectsThatAgree) {
  Inode file = Row("large");
  file.size_bytes = file.allocated_bytes = 0;
  file.first_chunk = {};
  PutInode(file);
  ExpectFoundAndRepaired("the file '/large' has an inode that is older than its data");
}

TEST_F(SalvageTest, ObjectOfFormatOneIsSavedAlthoughItHasNoOwner) {
  ObjectRow object = Must(rows().FindObject(SmallObject())).value();
  object.owner.reset();
  Put(format::ObjectKey(SmallObject()), format::EncodeObject(object));
  ExpectMoved("d/sub/small", fmt::format("lost+found/object-{}", Number(SmallObject())));
  files_["d/sub/small"] = "!";
  Delete(format::InodeKey(Id("d/sub/small")));
  ExpectFoundAndRepaired("belongs to no file");
}

TEST_F(SalvageTest, DeepCheckComparesFingerprints) {
  Inode file = Row("d/sub/small");
  files_[SavedName("d/sub/small", 0)] = files_["d/sub/small"];
  file.first_chunk.Insert(Extent::WholeOf({SmallObject(), Fingerprint{1}}, 20'000));
  PutInode(file);
  ExpectLost("d/sub/small", 0);
  needs_deep_check_ = true;
  ExpectFoundAndRepaired("the file '/d/sub/small' is damaged");
}

TEST_F(SalvageTest, StaleTotalsReuseNoInodeNumber) {
  const std::string totals = format::EncodeSuperblock(rows().superblock());
  MakeFile("kept", files_["kept"]);
  const InodeId deleted = MakeFile("deleted");
  ASSERT_OK(Unlink("deleted"));
  Reopen();
  Put(format::SuperblockKey(), totals);
  ExpectFoundAndRepaired("the totals are");
  EXPECT_GT(MakeFile("new"), deleted);
}

// Each round changes the files, and then makes a run of keys go back to how it was before.
TEST_F(SalvageTest, AnyRunOfStaleRowsEndsSoundWithOnlyBytesThatWereWritten) {
  std::mt19937 random(1);
  for (int round = 0; round < 12; ++round) {
    SCOPED_TRACE(round);
    const std::string top = fmt::format("round{}", round);
    const RowMap before = round % 2 == 0 ? AllRows() : RowMap();
    MakeDirectory(top);
    std::map<std::string, std::string> written;
    for (int i = 0; i < 6; ++i) {
      const std::string path = fmt::format("{}/{}", top, i);
      MakeFile(path, written[path] = RandomBytes(1 + random() % (3 * kChunkBytes), random()));
    }
    ASSERT_OK(store().Flush());
    const RowMap now = AllRows();
    auto row = std::next(now.begin(), static_cast<int>(random() % now.size()));
    Plant([&](Transaction& transaction) {
      for (size_t left = 1 + random() % (now.size() / 2); left > 0 && row != now.end();
           --left, ++row) {
        const auto old = before.find(row->first);
        if (old == before.end()) transaction.Delete(row->first);
        if (old != before.end()) transaction.Put(row->first, old->second);
      }
    });
    const auto salvaged = SalvagedFiles();
    EXPECT_TRUE(Check({.repair = true}).sound());
    ASSERT_EQ(Faults(), "");
    ASSERT_OK(Open());
    EXPECT_TRUE(Survivors() == salvaged);
    for (const auto& [path, bytes] : salvaged) {
      if (!written.contains(path)) continue;
      EXPECT_FALSE(bytes.empty()) << path;
      for (size_t at = 0; at < bytes.size(); at += kChunkBytes) {
        const std::string chunk = bytes.substr(at, kChunkBytes);
        EXPECT_TRUE(chunk == std::string(chunk.size(), '!') ||
                    chunk == written[path].substr(at, kChunkBytes))
            << path;
      }
    }
  }
}

TEST_F(SalvageTest, InterruptedRepairIsFinishedByTheNext) {
  const InodeId large = Id("large");
  const InodeId directory = Id("d");
  RemoveObjectAt("d/sub/small", 0);
  ExpectLost("d/sub/small", 0);
  Delete(format::InodeKey(large));
  Delete(format::InodeKey(directory));
  ASSERT_OK(Close());
  int interruptions = 0;
  for (bool done = false; !done; ++interruptions) {
    int steps = 0;
    const auto give_up = [&](const Step&) { return steps++ < interruptions; };
    const auto report = objstore::Check(options().engine, {.repair = true}, give_up);
    done = report.ok();
    ASSERT_TRUE(done || report.code() == ECANCELED) << report.status().message();
  }
  EXPECT_GT(interruptions, 5);
  ASSERT_OK(Open());
  EXPECT_TRUE(Survivors() == files_);
}

TEST_F(SalvageTest, ExportNeedsNoRootOrTotalsAndPutsTheNamelessInLostAndFound) {
  ExpectMoved("d/sub/small", LostName("d/sub") + "/small");
  DeleteEntry(EntryOf("d", "sub"));
  const InodeId large = Id("large");
  Delete(format::InodeKey(large));
  Delete(format::InodeKey(kRootInode));
  Delete(format::SuperblockKey());
  const std::string found = Faults();
  EXPECT_EQ(RunExport(options().engine).problem_count, 3);
  EXPECT_TRUE(Exported() == files_);
  EXPECT_EQ(Faults(), found);
  EXPECT_TRUE(Check({.repair = true}).sound());
}

TEST_F(SalvageTest, ExportKeepsTheRestOfADamagedFileApart) {
  const std::string partial = LostName("large") + ".partial";
  RemoveObjectAt("large", 2);
  RemoveObjectAt("d/sub/small", 0);
  const CopyReport report = RunExport(options().engine);
  ASSERT_EQ(report.problems.size(), 2);
  EXPECT_TRUE(report.problems[0].starts_with("'/d/sub/small': its data is damaged"));
  EXPECT_TRUE(report.problems[1].ends_with(partial + "'")) << report.problems[1];
  files_["large"].replace(2 * kChunkBytes, kChunkBytes, kChunkBytes, '\0');
  EXPECT_TRUE(Exported() == (decltype(files_){{partial, files_["large"]}}));
  EXPECT_TRUE(Check({.repair = true}).sound());
}

TEST_F(SalvageTest, RecoveryNamesAndMarksWhatTheSlowDirectoryLacks) {
  RemoveObjectAt("large", 1);
  ExpectLost("large", 1);
  ASSERT_OK(store().TakeSafepoint());
  MakeFile("later", RandomBytes(kMiB, 3));
  Evict("later");
  ASSERT_OK(Close());
  std::filesystem::remove_all(options().engine.fast_directory);
  std::filesystem::create_directory(options().engine.fast_directory);

  CheckReport repairs;
  ASSERT_OK(Recover(options().engine, IgnoreProgress, &repairs));
  EXPECT_EQ(repairs.damaged_files, Paths{"/large"});
  EXPECT_EQ(repairs.faults, 2);  // the file and its object, but not the later objects
  ASSERT_OK(Open());
  EXPECT_TRUE(Survivors() == files_);
}

TEST(ScanPastDamageTest, VisitsEveryRowOutsideTheDamageOnce) {
  RowMap rows;
  Paths sound;
  for (uint64_t id = 1; id < 3000; ++id) {
    const bool damaged = id < 20 || (id > 250 && id < 700) || (id > 1500 && id < 1503) || id > 2900;
    rows[format::InodeKey(InodeId{id})] = damaged ? "" : "sound";
    if (!damaged) sound.push_back(format::InodeKey(InodeId{id}));
  }
  const auto scan = [&](std::string_view first, std::string_view limit, ScanDirection direction,
                        tiering::Engine::RowVisitor visit) {
    for (auto low = rows.lower_bound(first), high = rows.lower_bound(limit); low != high;) {
      const auto& [key, value] = direction == ScanDirection::kForwards ? *low++ : *--high;
      if (value.empty()) return Status(EBADMSG);
      if (!visit(key, value)) break;
    }
    return Status();
  };
  Paths seen;
  const auto note = [&](std::string_view key, std::string_view) {
    seen.emplace_back(key);
    return true;
  };
  EXPECT_TRUE(Must(ScanPastDamage(scan, "i", "j", note)));
  EXPECT_TRUE(seen == sound) << seen.size() << " of " << sound.size();
  EXPECT_FALSE(Must(ScanPastDamage(scan, sound[0], sound[5], note)));
}

}  // namespace
}  // namespace hotrapfs::objstore
