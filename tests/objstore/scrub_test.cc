// The online scrub: what it finds and mends, and when it runs by itself.

#include <filesystem>
#include <fstream>
#include <thread>

#include "base/manual_clock.h"
#include "objstore/recover.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"
#include "tests/support/bad_sector_file_system.h"

namespace hotrapfs::objstore {
namespace {

class ScrubTest : public ::testing::Test, protected TestStore {
 protected:
  using Paths = std::vector<std::string>;

  ScrubTest() {
    options().engine.clock = &clock_;
    options().engine.scrub_interval.reset();
    Must(Open());
    MakeDirectory("d");
  }
  ~ScrubTest() override { std::ignore = Close(); }

  static std::string Bytes(int number) { return RandomBytes(20000, number); }
  // Leaves the files on both tiers, in a slow table of their own.
  void Store(int first, int limit) {
    for (int i = first; i < limit; ++i) MakeFile(fmt::format("d/{}", i), Bytes(i));
    Must(store().TakeSafepoint());
  }
  void ExpectWhole(int count) {
    Reopen();
    for (int i = 0; i < count; ++i) EXPECT_EQ(Contents(fmt::format("d/{}", i)), Bytes(i)) << i;
  }

  std::string Fast(const std::string& name) { return options().engine.fast_directory + "/" + name; }
  std::string Slow(const std::string& name) { return options().engine.slow_directory + "/" + name; }
  static std::string Slurp(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }
  static void Flip(const std::string& path, size_t offset) {
    const char byte = Slurp(path).at(offset);
    std::fstream(path, std::ios::in | std::ios::out | std::ios::binary)
        .seekp(static_cast<std::streamoff>(offset))
        .put(static_cast<char>(byte ^ 1));
  }
  // The first file in `directory` that has these bytes.
  static std::string Holding(const std::string& directory, const std::string& bytes) {
    for (const auto& entry : std::filesystem::directory_iterator(directory)) {
      if (Slurp(entry.path()).find(bytes) != std::string::npos) return entry.path();
    }
    throw std::runtime_error("nothing in " + directory + " has the bytes");
  }
  static std::string Part(int number) { return Bytes(number).substr(100, 32); }
  // Returns the table's path.
  static std::string Damage(const std::string& directory, int number) {
    std::string table = Holding(directory, Part(number));
    Flip(table, Slurp(table).find(Part(number)));
    return table;
  }
  std::string SafepointTable(const std::string& directory) {
    return Holding(Slow(directory), "rocksdb.block.based");
  }

  ScrubReport Scrub() { return Must(store().Scrub(IgnoreProgress)); }
  void ExpectScrub(uint64_t mended, uint64_t unmended, const Paths& damaged = {}) {
    const ScrubReport report = Scrub();
    std::string said;
    for (const tiering::Fault& fault : report.faults) said += fault.description + "\n";
    EXPECT_EQ(report.totals.mended_faults, mended) << said;
    EXPECT_EQ(report.totals.unmended_faults, unmended) << said;
    EXPECT_EQ(report.damaged_files, damaged);
  }
  tiering::Stats::Scrub Stats() { return store().stats().engine.scrub; }
  std::optional<Duration> UntilDue() { return store().volume().engine.UntilScrubDue(); }

  ManualClock clock_;
};

TEST_F(ScrubTest, ReadsBothCopiesOfEverythingInASoundStore) {
  Store(0, 50);
  const ScrubReport report = Scrub();
  EXPECT_TRUE(report.faults.empty());
  EXPECT_GE(report.totals.verified_bytes, 2 * 50 * 20000);
  EXPECT_EQ(Stats().last_finished, clock_.WallNow());
}

TEST_F(ScrubTest, MendsEachTierFromTheOther) {
  Store(0, 10);
  Damage(Fast("tables"), 3);
  Damage(Slow("levels"), 6);
  ExpectScrub(2, 0);
  ExpectScrub(0, 0);
  Evict("");
  ExpectWhole(10);
  EXPECT_EQ(Faults(), "");
}

TEST_F(ScrubTest, ReplacesASlowTableThatIsGoneCutOrWithoutItsFooter) {
  for (int i = 0; i < 3; ++i) Store(5 * i, 5 * i + 5);
  std::filesystem::remove(Holding(Slow("levels"), Part(0)));
  std::filesystem::resize_file(Holding(Slow("levels"), Part(5)), 50000);
  const std::string last = Holding(Slow("levels"), Part(10));
  Flip(last, std::filesystem::file_size(last) - 1);
  ExpectScrub(3, 0);
  ExpectScrub(0, 0);
  Evict("");
  ExpectWhole(15);
  EXPECT_EQ(Faults(), "");
}

TEST_F(ScrubTest, NamesALostFileAndKeepsItsBytesUntilItIsRestored) {
  Store(0, 10);
  ASSERT_OK(Link("d/4", "link"));
  Evict("");
  const std::string table = Damage(Slow("levels"), 4);
  const std::string damaged = Slurp(table);
  ExpectScrub(0, 1, {"/link", "/d/4"});
  Reopen();
  EXPECT_EQ(Stats().last.damaged_files, 2);
  EXPECT_EQ(Slurp(table), damaged);
  EXPECT_EQ(ReadAll(Id("d/4")).code(), EBADMSG);

  ASSERT_OK(Unlink("link"));
  ASSERT_OK(Unlink("d/4"));
  Store(4, 5);
  EXPECT_EQ(Scrub().totals.unmended_faults, 0);
  ExpectWhole(10);
}

TEST_F(ScrubTest, AMendedSlowDirectoryRecoversAlone) {
  Store(0, 10);
  Damage(Slow("levels"), 6);
  ExpectScrub(1, 0);
  ASSERT_OK(Close());
  options().engine.fast_directory = scratch().Subdirectory("new-fast");
  ASSERT_OK(Recover(options().engine, IgnoreProgress));
  ASSERT_OK(Open());
  ExpectWhole(10);
}

TEST_F(ScrubTest, AnObjectThatReadsAgainReachesTheSlowTier) {
  const auto disk = std::make_shared<test::BadSectorFileSystem>(Fast("tables"));
  options().engine.file_system = disk;
  for (int i = 0; i < 10; ++i) MakeFile(fmt::format("d/{}", i), Bytes(i));
  Reopen();
  disk->Break(Slurp(Holding(Fast("tables"), Part(3))).find(Part(3)) + 10000);
  ASSERT_OK(store().TakeSafepoint());
  EXPECT_THROW(Holding(Slow("levels"), Part(3)), std::runtime_error);
  ExpectScrub(0, 1, {"/d/3"});
  disk->Heal();
  ExpectScrub(1, 0);
  ExpectScrub(0, 0);
  Evict("");
  EXPECT_EQ(Where("").slow_files, 10);
  ExpectWhole(10);
  EXPECT_EQ(Faults(), "");
}

TEST_F(ScrubTest, APinnedFileComesBackToTheFastTier) {
  Store(0, 10);
  ASSERT_OK(placement().Pin(Id("d"), IgnoreProgress));
  ASSERT_OK(store().volume().engine.Settle());
  Damage(Fast("tables"), 3);
  ExpectScrub(1, 0);
  ASSERT_OK(store().volume().engine.Settle());
  EXPECT_EQ(Where("d").fast_files, 10);
}

TEST_F(ScrubTest, FindsNoFaultWhileDataMovesAndSafepointsAreTaken) {
  std::atomic<bool> done = false;
  const std::jthread writer([&] {
    for (int round = 0; round < 8; ++round) {
      Store(10 * round, 10 * round + 10);
      for (int i = 1; i < 5; ++i) EXPECT_OK(Unlink(fmt::format("d/{}", 10 * round + i)));
      Evict("");
      EXPECT_OK(placement().Warm(Id("d/0"), IgnoreProgress));
    }
    done = true;
  });
  while (!done) ExpectScrub(0, 0);
}

TEST_F(ScrubTest, ASlowDirectoryThatIsAwayCostsNothing) {
  Store(0, 10);
  const std::string slow = options().engine.slow_directory;
  std::filesystem::rename(slow, slow + "-away");
  EXPECT_EQ(store().Scrub(IgnoreProgress).code(), EIO);
  std::filesystem::rename(slow + "-away", slow);
  ExpectScrub(0, 0);
}

TEST_F(ScrubTest, MendsTheSafepointFromItsOtherCopyOrByANewOne) {
  Store(0, 10);
  const std::string sound = Slurp(SafepointTable("safepoint"));
  Flip(SafepointTable("safepoint-copy"), 20);
  Flip(Slow("safepoint/manifest"), 20);
  ExpectScrub(2, 0);
  EXPECT_EQ(Slurp(SafepointTable("safepoint-copy")), sound);
  Flip(SafepointTable("safepoint"), 20);
  Flip(SafepointTable("safepoint-copy"), 20);
  ExpectScrub(2, 0);
  ExpectScrub(0, 0);
}

TEST_F(ScrubTest, MendsAMetadataTableThatIsOpen) {
  Store(0, 10);
  const std::string table = Holding(Fast("db"), Slurp(SafepointTable("safepoint")));
  Flip(table, 20);
  std::ifstream opened(table, std::ios::binary);
  std::ofstream(Fast("damaged")) << "noticed by a read";
  ExpectScrub(1, 0);
  EXPECT_EQ(std::string(std::istreambuf_iterator<char>(opened), {}),
            Slurp(SafepointTable("safepoint")));
  ExpectWhole(10);
}

TEST_F(ScrubTest, ChangesNothingInAReadOnlyStore) {
  Store(0, 10);
  options().engine.mode = tiering::OpenMode::kReadOnly;
  Reopen();
  Damage(Slow("levels"), 6);
  ExpectScrub(0, 1);
  ExpectScrub(0, 1);
}

TEST_F(ScrubTest, GoesOnAfterARemountWithWhatItHadFound) {
  for (int i = 0; i < 6; ++i) Store(10 * i, 10 * i + 10);
  Evict("");
  Damage(Slow("levels"), 1);
  const auto until_half = [](const Step& step) { return step.done < step.total / 2; };
  ASSERT_EQ(store().Scrub(until_half).code(), ECANCELED);
  Reopen();
  EXPECT_TRUE(Stats().under_way);
  ExpectScrub(0, 1, {"/d/1"});
  EXPECT_LT(store().stats().engine.slow.traffic.read_bytes, 45 * 20000);
}

TEST_F(ScrubTest, StartsByItselfOnceItIsDueAndTheSlowDiskIsAwake) {
  using std::chrono::days;
  Store(0, 10);
  Evict("");
  Damage(Slow("levels"), 2);
  EXPECT_EQ(UntilDue(), std::nullopt);
  options().engine.scrub_interval = days(30);
  clock_.Advance(days(29));
  Reopen();
  EXPECT_EQ(UntilDue(), days(1));
  Must(store().TakeSafepoint());
  clock_.Advance(days(2));
  EXPECT_GT(UntilDue(), Duration());
  EXPECT_FALSE(Stats().under_way || Stats().last_finished);

  EXPECT_EQ(Contents("d/7"), Bytes(7));
  // The thread may be just about to start its wait, so the clock moves in small steps.
  ASSERT_TRUE(test::Eventually([&] {
    clock_.Advance(std::chrono::seconds(5));
    return Stats().last_finished.has_value();
  }));
  EXPECT_EQ(Stats().last.damaged_files, 1);
  Reopen();
  EXPECT_GT(UntilDue(), Duration());
}

}  // namespace
}  // namespace hotrapfs::objstore
