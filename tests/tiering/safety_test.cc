#include <filesystem>
#include <fstream>

#include "tests/tiering/engine_fixture.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

namespace fs = std::filesystem;
using test::Must;

class Safety : public EngineTest {
 protected:
  void LoseFastDiskAndRecover() {
    Close();
    fs::remove_all(options_.fast_directory);
    fs::create_directory(options_.fast_directory);
    Must(Engine::Recover(options_, &Proceed));
    Open();
  }

  void ReopenAs(OpenMode mode) {
    options_.mode = mode;
    Reopen();
  }

  void ExpectRefusal(const Options& options, int code, std::string_view words) {
    const Status status = Refusal(options);
    EXPECT_EQ(status.code(), code) << status.message();
    EXPECT_NE(status.message().find(words), std::string::npos) << status.message();
  }

  Options With(std::string fast, std::string slow) const {
    Options options = options_;
    options.fast_directory = std::move(fast);
    options.slow_directory = std::move(slow);
    return options;
  }
};

TEST_F(Safety, WrongDirectoriesAreRefusedUntouched) {
  const std::string fast = options_.fast_directory;
  const std::string slow = options_.slow_directory;
  ASSERT_OK(engine_->Settle());
  EXPECT_EQ(Engine::Open(options_).code(), EBUSY);
  Close();
  const std::string empty = scratch_.Subdirectory("empty");
  const std::string foreign = scratch_.Subdirectory("foreign");
  std::ofstream(foreign + "/thesis.txt") << "mine";
  Must(Engine::Open(With(scratch_.Subdirectory("fast2"), scratch_.Subdirectory("slow2"))));

  ExpectRefusal(With(fast, slow + "-missing"), ENOENT, "does not exist");
  ExpectRefusal(With(fast, empty), ENOENT, "is the slow disk mounted");
  ExpectRefusal(With(empty, slow), ENOENT, "recover");
  ExpectRefusal(With(slow, fast), EINVAL, "swapped");
  ExpectRefusal(With(fast, fast + "/db"), EINVAL, "separate");
  ExpectRefusal(With(empty, foreign), EINVAL, "thesis.txt");
  ExpectRefusal(With(fast, scratch_.path() + "/slow2"), EINVAL, "different stores");
  std::ofstream(slow + "/label") << "hotrapfs store\nformat 3\n";
  ExpectRefusal(options_, ENOTSUP, "newer");
}

TEST_F(Safety, OlderFastDirectoryIsDetected) {
  Load(100, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  const std::string old_copy = scratch_.path() + "/old";
  fs::copy(options_.fast_directory, old_copy, fs::copy_options::recursive);
  Open();
  PutRow("later", "row");
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  ExpectRefusal(With(old_copy, options_.slow_directory), ESTALE, "older");
}

TEST_F(Safety, ReadOnlyStoreChangesNoFile) {
  Evict(Load(100, 8 * kKiB));
  Log("in the log");
  Close();
  options_.mode = OpenMode::kReadOnly;
  EXPECT_OK(Refusal(options_));
  Open();
  ExpectAllReadable();
  EXPECT_EQ(engine_->Begin(Intent::kKeep).code(), EROFS);
}

TEST_F(Safety, RecoveryReturnsToTheSafepointThoughItsObjectsWereDeleted) {
  const std::vector<ObjectId> ids = Load(2000, 8 * kKiB);
  PutRow("state", "safe");
  ASSERT_OK(engine_->TakeSafepoint());
  const auto safe_contents = contents_;
  Remove(ids);
  PutRow("state", "later");
  const std::vector<ObjectId> later = Load(3000, 8 * kKiB);
  Evict(later);
  ASSERT_OK(engine_->Settle());

  LoseFastDiskAndRecover();
  contents_ = safe_contents;
  std::string value;
  EXPECT_TRUE(Must(engine_->Get("state", &value)));
  EXPECT_EQ(value, "safe");
  EXPECT_GT(Number(Log("new")), Number(later.back()));
  ExpectAllReadable();
}

TEST_F(Safety, RecoveryRefusesToOverwriteAStore) {
  PutRow("a", "b");
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  EXPECT_EQ(Engine::Recover(options_, &Proceed).code(), EEXIST);
}

TEST_F(Safety, SafepointCopiesOnlyNewTables) {
  for (int i = 0; i < 1500; ++i) PutRow(NumberedKey("k", i), test::RandomBytes(1000, i));
  ASSERT_OK(engine_->TakeSafepoint());
  ASSERT_OK(engine_->Settle());
  ASSERT_OK(engine_->TakeSafepoint());
  const uint64_t before = engine_->stats().slow.traffic.written_bytes;
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_GT(before, 1500 * 1000);
  EXPECT_LT(engine_->stats().slow.traffic.written_bytes - before, 4 * kKiB);
}

TEST_F(Safety, SafepointIsDueAfterTheOldestChangeAcrossMountsAndNeverWhenIdle) {
  PutRow("a", "b");
  const std::optional<WallTime> changed = engine_->stats().safepoint.oldest_uncovered;
  Reopen();
  PutRow("c", "d");
  EXPECT_EQ(engine_->stats().safepoint.oldest_uncovered, changed);
  EXPECT_FALSE(engine_->stats().safepoint.last);

  options_.safepoint_interval = std::chrono::milliseconds(1);
  Reopen();
  EXPECT_TRUE(test::Eventually([&] { return !engine_->stats().safepoint.oldest_uncovered; }));
  Reopen();
  ASSERT_OK(engine_->Settle());
  EXPECT_EQ(engine_->stats().safepoint.taken, 0);
  EXPECT_GT(engine_->stats().safepoint.last, changed);
}

TEST_F(Safety, SlowSpaceComesBackOnceEnoughOfATableIsDead) {
  const std::vector<ObjectId> ids = Load(3000, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  Remove(Every(ids, 10));
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_EQ(engine_->stats().movement.reclaimed_slow_bytes, 0);
  for (size_t from = 1; from < 7; ++from) Remove(Every(ids, 10, from));
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_LT(test::DiskUsage(options_.slow_directory), contents_.size() * 8 * kKiB * 11 / 10);
  LoseFastDiskAndRecover();
  ExpectAllReadable();
}

TEST_F(Safety, FlippedBitSpoilsOneObjectAndNoNeighbourInItsBlock) {
  const std::vector<ObjectId> ids = Load(50, 200);
  Close();
  Corrupt(ids[20], options_.fast_directory);
  Open();
  for (const bool demoted : {false, true}) {
    if (demoted) Evict(ids);
    for (const ObjectId id : ids) EXPECT_EQ(TryRead(id).code(), id == ids[20] ? EBADMSG : 0);
  }
}

TEST_F(Safety, DamagedFastCopyIsServedFromTheSlowTierAndReplaced) {
  const ObjectId id = Load(50, 8 * kKiB)[7];
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  Corrupt(id, options_.fast_directory);
  Open();
  EXPECT_OK(TryRead(id));
  ASSERT_OK(engine_->Settle());
  EXPECT_EQ(engine_->Where(id), Tier::kFast);
  EXPECT_EQ(engine_->stats().repaired_records, 1);
  EXPECT_TRUE(Scrub().empty());
}

TEST_F(Safety, ScrubMendsTheSlowTierFromTheFastOneAndForgetsWhatIsLost) {
  const std::vector<ObjectId> ids = Load(50, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  Evict({ids[9]});
  Close();
  Corrupt(ids[7], options_.slow_directory);
  Corrupt(ids[9], options_.slow_directory);
  contents_.erase(ids[9]);
  ReopenAs(OpenMode::kReadOnly);
  ASSERT_EQ(Scrub().size(), 1);
  ReopenAs(OpenMode::kRepair);
  EXPECT_TRUE(Scrub().at(0).repaired);
  EXPECT_TRUE(Scrub().empty());
  EXPECT_EQ(Must(engine_->Objects()), SetOf(ids) - SetOf({ids[9]}));
  Evict(ids);
  ExpectAllReadable();
}

TEST_F(Safety, LostSlowTableIsRefusedUntilRepaired) {
  Load(50, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  fs::remove_all(options_.slow_directory + "/levels");
  ExpectRefusal(options_, ESTALE, "lacks");
  ReopenAs(OpenMode::kRepair);
  EXPECT_EQ(Scrub().size(), 1);
  LoseFastDiskAndRecover();
  ExpectAllReadable();
}

TEST_F(Safety, DamagedLabelAndMetadataTableAreRestoredFromTheSlowDisk) {
  contents_[ObjectId{}] = test::RandomBytes(100, 0);
  PutRow("precious", contents_[ObjectId{}]);
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  Corrupt(ObjectId{}, options_.fast_directory);
  for (const char* copy : {"/label", "/label-copy"})
    std::fstream(options_.fast_directory + copy).seekp(40).put('?');
  ExpectRefusal(options_, EBADMSG, "--repair");
  ReopenAs(OpenMode::kRepair);
  EXPECT_EQ(Scrub().size(), 2);
  ReopenAs(OpenMode::kExisting);
  std::string value;
  EXPECT_TRUE(Must(engine_->Get("precious", &value)));
  EXPECT_EQ(value, contents_[ObjectId{}]);
}

TEST_F(Safety, ReadWithAnotherFingerprintFailsWhereverTheObjectIs) {
  const ObjectId in_table = Load(1, 64 * kKiB)[0];
  const ObjectId in_log = Log(test::RandomBytes(64 * kKiB, 99));
  for (const bool demoted : {false, true}) {
    if (demoted) Evict({in_table, in_log});
    for (const ObjectId id : {in_table, in_log}) {
      for (const size_t size : {kKiB, 64 * kKiB}) {
        std::string bytes(size, '\0');
        // The right reads come first, and fill the caches.
        for (int i = 0; i < 3; ++i)
          EXPECT_OK(engine_->Read(id, 0, bytes, ReadKind::kUser, FingerprintOf(contents_.at(id))));
        EXPECT_EQ(engine_->Read(id, 0, bytes, ReadKind::kUser, FingerprintOf("other")).code(),
                  EBADMSG);
      }
    }
  }
}

TEST_F(Safety, EveryFileIsPrivate) {
  Load(50, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  Close();
  for (const auto& entry : fs::recursive_directory_iterator(scratch_.path())) {
    const fs::perms others = fs::perms::group_all | fs::perms::others_all;
    EXPECT_EQ(entry.status().permissions() & others, fs::perms::none) << entry.path();
  }
}

}  // namespace
}  // namespace hotrapfs::tiering
