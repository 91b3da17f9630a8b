// Directories that are out of step, and remedies that must not lose what could be saved.

#include <gmock/gmock.h>

#include <filesystem>
#include <set>

#include "objstore/recover.h"
#include "tests/crash/aged_store.h"

namespace hotrapfs::objstore {
namespace {

using ::testing::Each;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::StartsWith;

// One directory of `image`, and the other as `other` has it.
test::DiskImage Mixed(const test::DiskImage& image, const std::string& directory,
                      const test::DiskImage& other) {
  test::DiskImage mixed = Without(other, directory);
  for (const auto& file : image) {
    if (file.first.starts_with(directory)) mixed.insert(file);
  }
  return mixed;
}

class Remedies : public ::testing::Test {
 protected:
  const AgedStore& aged_ = AgedStore::Get();
};

TEST_F(Remedies, SlowDirectoryFromABackupGivesAllThatItHasAndIsKept) {
  SimulatedStore store(Mixed(aged_.older, "slow", aged_.image));
  EXPECT_THAT(store.Open().message(), HasSubstr("check --repair"));
  ExpectWhole(ExportAndReadBack(store, aged_.files));
  EXPECT_TRUE(store.Check({.repair = true}).sound());
  ASSERT_OK(store.Open());
  ExpectWhole(ReadBack(store, aged_.files));
  ASSERT_OK(store.store().TakeSafepoint());
  EXPECT_GT(store.store().stats().engine.slow.set_aside_bytes, 0);
  EXPECT_EQ(store.Faults(), "");

  // The backup also had files that were deleted since.
  store.options().engine.fast_directory = "";
  store.options().engine.slow_directory += "/set-aside/1";
  ExpectWhole(ExportAndReadBack(
      store, {{"cold/4", RandomBytes(2000, std::hash<std::string>()("cold/4"))}}));
}

TEST_F(Remedies, EitherDirectoryAloneCanBeExported) {
  SimulatedStore slow_alone(Without(aged_.image, "fast"));
  ExpectWhole(ExportAndReadBack(slow_alone, aged_.in_safepoint));

  SimulatedStore fast_alone(Without(aged_.image, "slow"));
  uint64_t problems = 0;
  const Tally tally = ExportAndReadBack(fast_alone, aged_.files, &problems);
  EXPECT_THAT(tally.wrong, IsEmpty());
  EXPECT_THAT(tally.lost(), Each(StartsWith("cold/")));
  EXPECT_GE(problems, tally.lost().size());
}

TEST_F(Remedies, OldFastDirectoryIsRefusedAndCanBeExported) {
  SimulatedStore store(Mixed(aged_.older, "fast", aged_.image));
  EXPECT_THAT(store.Open().message(), HasSubstr("older"));
  EXPECT_EQ(Check(store.options().engine, {.repair = true}, IgnoreProgress).code(), ESTALE);
  FileSet still_there = aged_.files;
  std::erase_if(still_there, [](const auto& file) { return !file.first.starts_with("cold/"); });
  ExpectWhole(ExportAndReadBack(store, still_there));
}

TEST_F(Remedies, TrialRecoveryLeavesTheRealFastDirectoryUsable) {
  SimulatedStore store(aged_.image);
  tiering::Options trial = store.options().engine;
  trial.fast_directory = store.scratch().Subdirectory("trial");
  trial.file_system = nullptr;
  ASSERT_OK(Recover(trial, IgnoreProgress));

  EXPECT_EQ(store.Open().code(), ESTALE);
  ExpectWhole(ExportAndReadBack(store, aged_.files));
  EXPECT_TRUE(store.Check({.repair = true}).sound());
  ASSERT_OK(store.Open());
  ExpectWhole(ReadBack(store, aged_.files));
  ASSERT_OK(store.Close());
  EXPECT_EQ(Store::Open({trial}).code(), ESTALE);
}

TEST_F(Remedies, SupersededWriterChangesNothingOnTheSlowDisk) {
  // The second machine has a copy, so that it shares no lock with the first. Its files then take
  // the place of the first one's.
  SimulatedStore second(Without(aged_.image, "fast"));
  ASSERT_OK(Recover(second.options().engine, IgnoreProgress));
  SimulatedStore first(aged_.image);
  ASSERT_OK(first.Open());
  test::Materialize(Without(ImageOf(second.scratch().path()), "fast"), first.scratch().path());

  std::atomic<int> changes = 0;
  first.disk().SetHook([&](const test::SimulatedDisk::Io& io, const test::DiskModel&) {
    changes += io.path.starts_with("slow") && io.call != "read";
    return rocksdb::IOStatus::OK();
  });
  EXPECT_THAT(first.store().TakeSafepoint().message(), HasSubstr("recovered into another"));
  ASSERT_OK(first.Close());
  EXPECT_EQ(changes, 0);
  ExpectWhole(ExportAndReadBack(first, aged_.files));
}

TEST_F(Remedies, ATableThatTurnsUpAfterTheRepairStillGivesItsFiles) {
  SimulatedStore store(Without(aged_.image, "slow/levels"));
  EXPECT_TRUE(store.Check({.repair = true}).sound());
  ASSERT_OK(store.Open());
  const uint64_t lost = ReadBack(store, aged_.files).lost().size();
  EXPECT_GT(lost, 0);
  EXPECT_EQ(Must(store.store().Scrub(IgnoreProgress)).totals.damaged_files, lost);
  ASSERT_OK(store.store().TakeSafepoint());
  ASSERT_OK(store.Close());

  test::DiskImage found = {{"slow/set-aside/1/levels", nullptr}};
  for (const auto& [path, bytes] : aged_.image) {
    if (path.starts_with("slow/levels/")) found["slow/set-aside/1" + path.substr(4)] = bytes;
  }
  test::Materialize(found, store.scratch().path());
  store.options().engine.fast_directory = "";
  store.options().engine.slow_directory += "/set-aside/1";
  ExpectWhole(ExportAndReadBack(store, aged_.in_safepoint));
}

TEST_F(Remedies, DataWhoseRowsAreAllLostGoesToLostAndFound) {
  test::DiskImage image = aged_.image;
  std::erase_if(image, [](const auto& file) { return file.first.starts_with("fast/db/"); });
  SimulatedStore store(image);
  EXPECT_TRUE(store.Check({.repair = true}).sound());
  ASSERT_OK(store.Open());
  std::set<std::string> found;
  for (const std::string& name : store.Names("lost+found"))
    found.insert(store.Contents("lost+found/" + name));
  for (const auto& [path, bytes] : aged_.files) {
    if (path.starts_with("new/")) {
      EXPECT_TRUE(found.contains(bytes.substr(0, kChunkBytes))) << path;
    }
  }
  EXPECT_EQ(store.Faults(), "");
}

TEST_F(Remedies, ASafepointWithoutManifestsCanBeExported) {
  test::DiskImage image = Without(aged_.image, "fast");
  ASSERT_EQ(image.erase("slow/safepoint/manifest") + image.erase("slow/safepoint-copy/manifest"),
            2);
  SimulatedStore store(image);
  uint64_t problems = 0;
  ExpectWhole(ExportAndReadBack(store, aged_.in_safepoint, &problems));
  EXPECT_GT(problems, 0);
}

TEST_F(Remedies, DirectoriesFromTwoHistoriesAreRefusedAndRepaired) {
  SimulatedStore origin;
  ASSERT_OK(origin.Open());
  ASSERT_OK(origin.Close());
  std::array<test::DiskImage, 2> histories;
  for (size_t i = 0; i < histories.size(); ++i) {
    SimulatedStore copy(ImageOf(origin.scratch().path()));
    ASSERT_OK(copy.Open());
    copy.MakeFile("f", RandomBytes(5000, i));
    copy.Evict("");
    ASSERT_OK(copy.store().TakeSafepoint());
    ASSERT_OK(copy.Close());
    histories[i] = ImageOf(copy.scratch().path());
  }
  SimulatedStore store(Mixed(histories[0], "fast", histories[1]));
  EXPECT_THAT(store.Open().message(), HasSubstr("used apart"));
  EXPECT_EQ(store.Check({.repair = true}).damaged_file_count, 1);
  ASSERT_OK(store.Open());
  EXPECT_FALSE(store.ReadAll(store.Id("f")).ok());
  EXPECT_OK(store.store().TakeSafepoint());
  EXPECT_EQ(store.Faults(), "");
}

TEST_F(Remedies, UnknownSlowFilesAreNeverDeleted) {
  test::DiskImage image = aged_.image;
  const auto bytes = std::make_shared<std::string>("precious");
  const std::string table = "levels/000000000001-000000000009-00000000-1.sst";
  for (const std::string& name :
       {table, std::string("levels/notes.sst"), std::string("safepoint/notes")})
    image["slow/" + name] = bytes;
  SimulatedStore store(image);
  ASSERT_OK(store.Open());
  ASSERT_OK(store.store().TakeSafepoint());
  EXPECT_TRUE(store.Check({.deep = true, .repair = true}).sound());

  const test::DiskImage after = ImageOf(store.scratch().path());
  for (const std::string& name :
       {"set-aside/1/" + table, std::string("levels/notes.sst"), std::string("safepoint/notes")}) {
    EXPECT_EQ(*after.at("slow/" + name), *bytes);
  }
}

// A file is overwritten with an fsync after every so many chunks, and one of those commits is lost.
class LostCommit : public ::testing::TestWithParam<uint64_t> {};

TEST_P(LostCommit, LeavesNoOldBytesAmongNewerOnes) {
  constexpr uint64_t kChunks = 8;
  constexpr uint64_t kHit = 3;
  const std::string wanted = RandomBytes(kChunks * kChunkBytes, 1);
  const auto chunk = [&](uint64_t index) { return wanted.substr(ChunkStart(index), kChunkBytes); };
  SimulatedStore written;
  written.options().engine.fast_size_bytes = 128 * kMiB;  // whose log holds all that follows
  ASSERT_OK(written.Open());
  const InodeId id = written.MakeFile("f", RandomBytes(wanted.size(), 2));
  written.Reopen();
  for (uint64_t index = 0; index < kChunks; ++index) {
    ASSERT_OK(written.Write(id, ChunkStart(index), chunk(index)));
    if ((index + 1) % GetParam() == 0) Must(written.files().Sync(id));
  }
  test::DiskImage image = ImageOf(written.scratch().path());
  int hurt = 0;
  for (auto& [path, bytes] : image) {
    if (!path.ends_with(".log")) continue;
    const size_t place = bytes->find(chunk(kHit).substr(100, 16));
    if (place == std::string::npos) continue;
    bytes = std::make_shared<std::string>(std::string(*bytes).replace(place, 512, 512, '\0'));
    ++hurt;
  }
  ASSERT_EQ(hurt, 1);

  SimulatedStore store(image);
  store.options().engine.fast_size_bytes.reset();
  EXPECT_EQ(store.Check({.repair = true}).damaged_file_count, 1);
  ASSERT_OK(store.Open());
  const bool located = GetParam() == 1;
  for (uint64_t index = 0; index < kChunks; ++index) {
    const Result<std::string> read = store.Read(id, ChunkStart(index), kChunkBytes);
    EXPECT_EQ(read.ok(), located ? index != kHit : index == 0);
    EXPECT_TRUE(!read.ok() || *read == chunk(index));
  }
  if (!located) {
    EXPECT_TRUE(store.Contents(fmt::format("lost+found/#{}", Number(id) + 1))
                    .ends_with(chunk(kChunks - 1)));
  }
  EXPECT_EQ(store.Faults(), "");
}

INSTANTIATE_TEST_SUITE_P(Chunks, LostCommit, ::testing::Values(1, 2));

}  // namespace

}  // namespace hotrapfs::objstore
