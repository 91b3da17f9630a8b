#include <algorithm>
#include <random>

#include "tests/tiering/engine_fixture.h"

namespace hotrapfs::tiering {
namespace {

using test::Must;

class Movement : public EngineTest {
 protected:
  // Reads the objects in an order that is no sweep, and lets the background threads react.
  void ReadAtRandom(std::vector<ObjectId> ids, int passes) {
    for (int pass = 0; pass < passes; ++pass) {
      std::shuffle(ids.begin(), ids.end(), random_);
      for (const ObjectId id : ids) Must(TryRead(id));
      Must(engine_->Settle());
    }
  }

  std::vector<ObjectId> LoadCold(size_t count, size_t size) {
    std::vector<ObjectId> ids = Load(count, size);
    Evict(ids);
    return ids;
  }

  uint64_t SlowReads() const { return engine_->stats().slow.traffic.reads; }

  std::mt19937_64 random_{1};
};

TEST_F(Movement, ObjectsOfEverySizeSurviveBothTiers) {
  std::vector<ObjectId> ids;
  for (const size_t size : {1, 2, 127, 128, 4095, 4096, 4097, 16383, 16384, 70000, 131072}) {
    ids.push_back(Log(test::RandomBytes(size, size)));
    ids.push_back(Log(std::string(size, 'x')));
    ids.push_back(Load(1, size).front());
  }
  const auto expect_parts_readable = [&] {
    for (const auto& [id, bytes] : contents_) {
      const size_t offset = random_() % bytes.size();
      std::string part(1 + random_() % std::min<size_t>(bytes.size() - offset, 9000), '\0');
      ASSERT_OK(engine_->Read(id, offset, part, ReadKind::kUser));
      EXPECT_TRUE(part == bytes.substr(offset, part.size()));
      EXPECT_EQ(engine_->Read(id, bytes.size(), part, ReadKind::kUser).code(), ERANGE);
    }
    ExpectAllReadable();
  };
  expect_parts_readable();
  Reopen();
  expect_parts_readable();
  Evict(ids);
  EXPECT_EQ(CountFast(ids), 0);
  Reopen();
  expect_parts_readable();
}

TEST_F(Movement, PartOfAFastObjectIsReadFromTheDiskOnce) {
  const ObjectId id = Load(1, kMaxObjectBytes).front();
  const auto reads_disk = [&](uint32_t offset, size_t size) {
    const uint64_t before = engine_->stats().reads.fast;
    std::string part(size, '\0');
    Must(engine_->Read(id, offset, part, ReadKind::kUser));
    EXPECT_TRUE(part == contents_[id].substr(offset, size));
    return engine_->stats().reads.fast > before;
  };
  for (const uint32_t offset : {0, 1, 4096, 70001}) {
    EXPECT_TRUE(reads_disk(offset, 4096));
    EXPECT_FALSE(reads_disk(offset, 4096));
    EXPECT_FALSE(reads_disk(offset, 100));
    EXPECT_TRUE(reads_disk(offset, 4097));
    EXPECT_FALSE(reads_disk(offset, 4097));
  }
  EXPECT_TRUE(reads_disk(0, kMaxObjectBytes));
}

TEST_F(Movement, FastTierStaysWithinItsSizeAndWellUsed) {
  options_.fast_size_bytes = 64 * kMiB;
  Reopen();
  Load(1200, 64 * kKiB);
  for (int round = 0; round < 20; ++round) {
    Load(100, 40 * kKiB);
    for (int i = 0; i < 30; ++i) Log(test::RandomBytes(30000, ++seed_));
    EXPECT_LE(test::DiskUsage(options_.fast_directory), 64 * kMiB);
  }
  ASSERT_OK(engine_->Settle());
  EXPECT_GE(test::DiskUsage(options_.fast_directory), 64 * kMiB * 8 / 10);
  EXPECT_LE(engine_->stats().fast.peak_bytes, 64 * kMiB);
  ExpectAllReadable();
}

TEST_F(Movement, EachByteIsWrittenToTheSlowDiskOnce) {
  Load(4000, 16 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_LE(engine_->stats().slow.traffic.written_bytes, 4000 * 16 * kKiB * 102 / 100);
}

TEST_F(Movement, ColdObjectCostsOneSlowReadFromTheFirstOn) {
  const std::vector<ObjectId> some = Every(LoadCold(4000, 8 * kKiB), 200);
  Reopen();
  for (const ObjectId id : some) ASSERT_OK(TryRead(id));
  EXPECT_EQ(SlowReads(), some.size());
}

TEST_F(Movement, PartsOfOneObjectAreOneAccessAndOneSlowRead) {
  const ObjectId id = LoadCold(10, 100 * kKiB)[3];
  std::string part(25 * kKiB, '\0');
  for (uint32_t i = 0; i < 4; ++i)
    ASSERT_OK(engine_->Read(id, i * part.size(), part, ReadKind::kUser));
  ASSERT_OK(engine_->Settle());
  EXPECT_EQ(SlowReads(), 1);
  EXPECT_EQ(engine_->stats().ralt.accesses, 1);
  EXPECT_EQ(engine_->stats().ralt.hot_keys, 0);
}

TEST_F(Movement, FewHotObjectsComeUpByThemselves) {
  const std::vector<ObjectId> ids = LoadCold(2000, 8 * kKiB);
  const std::vector<ObjectId> hot = Every(ids, 400);
  for (int pass = 0; pass < 2; ++pass) {
    for (const ObjectId id : hot) ASSERT_OK(TryRead(id));
  }
  EXPECT_TRUE(test::Eventually([&] { return CountFast(hot) == hot.size(); }));
  EXPECT_EQ(CountFast(ids), hot.size());
  EXPECT_GT(engine_->stats().movement.promoted_by_flush_bytes, 0);
}

TEST_F(Movement, HotObjectsStayFastThroughWritesAScanAndARemount) {
  const std::vector<ObjectId> ids = LoadCold(4000, 8 * kKiB);
  const std::vector<ObjectId> hot = Every(ids, 20);
  ReadAtRandom(hot, 4);
  ASSERT_EQ(CountFast(hot), hot.size());
  Reopen();
  for (const ObjectId id : ids) ASSERT_OK(TryRead(id));
  Load(4000, 8 * kKiB);
  ASSERT_OK(engine_->Settle());
  EXPECT_EQ(CountFast(hot), hot.size());
}

TEST_F(Movement, HotObjectsAreRetainedWhenTheirTableGoes) {
  for (const bool retention : {true, false}) {
    options_.techniques.retention = retention;
    Reopen();
    const std::vector<ObjectId> ids = Load(800, 8 * kKiB);
    const std::vector<ObjectId> hot = Every(ids, 67);
    ReadAtRandom(hot, 3);
    // Every later table has some hot objects too, so none is a cheaper victim.
    for (int round = 0; round < 12; ++round) ReadAtRandom(Every(Load(400, 8 * kKiB), 20), 3);
    EXPECT_EQ(CountFast(hot), retention ? hot.size() : 0);
    EXPECT_LT(CountFast(ids), 2 * hot.size());
    EXPECT_EQ(engine_->stats().movement.retained_bytes > 0, retention);
  }
}

TEST_F(Movement, CompactionsTakeHotObjectsAlong) {
  const std::vector<ObjectId> cold = Every(LoadCold(2000, 8 * kKiB), 7);
  Load(2000, 8 * kKiB);
  size_t next = 0;
  EXPECT_TRUE(test::Eventually([&] {
    const ObjectId id = cold[next++ % cold.size()];
    for (int i = 0; i < 3; ++i) Must(TryRead(id));
    Remove(Every(Load(64, 8 * kKiB), 64));
    return engine_->stats().movement.promoted_by_compaction_bytes > 0;
  }));
}

TEST_F(Movement, WritesGoOnWhenEverythingIsHot) {
  for (int round = 0; round < 30; ++round) {
    const std::vector<ObjectId> ids = Load(64, 16 * kKiB);
    ASSERT_OK(engine_->Warm(SetOf(ids), &Proceed));
  }
  EXPECT_LE(engine_->stats().fast.peak_bytes, 16 * kMiB);
  ExpectAllReadable();
}

TEST_F(Movement, SweepsReadAheadInAnyOrderAndMakeLittleHot) {
  std::vector<ObjectId> ids = LoadCold(6000, 4 * kKiB);
  for (const bool by_name : {false, true}) {
    Reopen();
    for (auto directory = ids.begin(); by_name && directory != ids.end(); directory += 500) {
      std::shuffle(directory, directory + 500, random_);
    }
    for (const ObjectId id : ids) ASSERT_OK(TryRead(id));
    ASSERT_OK(engine_->Settle());
    EXPECT_LT(SlowReads(), ids.size() / 25);
    EXPECT_LT(engine_->stats().ralt.hot_keys, ids.size() / 50);
    // With room to spare, those that cost a seek may go on trial.
    EXPECT_LT(CountFast(ids), ids.size() / 50 + SlowReads());
  }
}

TEST_F(Movement, SmallSetThatIsSweptAgainAndAgainTurnsHot) {
  std::vector<ObjectId> ids = LoadCold(3000, 4 * kKiB);
  ids.resize(200);
  for (int pass = 0; pass < 5; ++pass) {
    for (const ObjectId id : ids) ASSERT_OK(TryRead(id));
    ASSERT_OK(engine_->Settle());
  }
  EXPECT_EQ(CountFast(ids), ids.size());
}

TEST_F(Movement, PinsHoldThroughWritesEvictionAndARemount) {
  const std::vector<ObjectId> pinned = Every(LoadCold(400, 8 * kKiB), 4);
  {
    const auto transaction = Must(engine_->Begin(Intent::kGrow));
    for (const ObjectId id : pinned) transaction->Pin(id, 8 * kKiB);
    ASSERT_OK(transaction->Commit());
  }
  Reopen();
  ASSERT_OK(engine_->Settle());
  Evict(pinned);
  Load(4000, 8 * kKiB);
  EXPECT_EQ(CountFast(pinned), pinned.size());
  EXPECT_EQ(engine_->stats().fast.pinned_bytes, pinned.size() * 8 * kKiB);
  EXPECT_EQ(engine_->CheckPinFits(16 * kMiB).code(), ENOSPC);
}

TEST_F(Movement, WarmFetchesWhatFitsAndRefusesTheRest) {
  const std::vector<ObjectId> ids = LoadCold(3000, 8 * kKiB);
  EXPECT_EQ(engine_->Warm(SetOf(ids), &Proceed).code(), ENOSPC);
  ASSERT_OK(engine_->Warm(SetOf(Every(ids, 5)), &Proceed));
  EXPECT_EQ(CountFast(ids), ids.size() / 5);
  EXPECT_LT(SlowReads(), 50);
}

TEST_F(Movement, DeletesFreeTheFastDiskAndLeaveTheSlowOneAsleep) {
  const std::vector<ObjectId> cold = LoadCold(500, 8 * kKiB);
  std::vector<ObjectId> fresh = Load(500, 8 * kKiB);
  fresh.push_back(Log(test::RandomBytes(100000, 0)));
  ASSERT_OK(engine_->Settle());
  const WallTime last_used = engine_->stats().slow.last_used;
  Remove(cold);
  Remove(fresh);
  EXPECT_TRUE(test::Eventually([&] { return engine_->stats().fast.table_bytes == 0; }));
  EXPECT_EQ(engine_->stats().slow.last_used, last_used);
  std::string byte(1, '\0');
  EXPECT_EQ(engine_->Read(cold[0], 0, byte, ReadKind::kUser).code(), ENOENT);
}

TEST_F(Movement, FastSizeCanBeLoweredAtTheNextMount) {
  options_.fast_size_bytes = 64 * kMiB;
  Reopen();
  Load(2500, 16 * kKiB);
  options_.fast_size_bytes = 16 * kMiB;
  Reopen();
  EXPECT_LE(test::DiskUsage(options_.fast_directory), 16 * kMiB);
  options_.fast_size_bytes.reset();
  Reopen();
  EXPECT_EQ(engine_->stats().fast.size_bytes, 16 * kMiB);
  ExpectAllReadable();
}

TEST_F(Movement, MetadataThatFillsTheFastTierIsRefusedUntilRowsAreDeleted) {
  const auto change = [&](Intent intent, int batch) -> Status {
    ASSIGN_OR_RETURN(const auto transaction, engine_->Begin(intent));
    for (int i = 0; i < 100; ++i) {
      const std::string key = test::RandomBytes(8, batch * 100 + i).insert(0, "k");
      intent == Intent::kGrow ? transaction->Put(key, test::RandomBytes(400, ++seed_))
                              : transaction->Delete(key);
    }
    return transaction->Commit();
  };
  int batches = 0;
  Status status;
  while ((status = change(Intent::kGrow, batches)).ok()) ++batches;
  EXPECT_EQ(status.code(), ENOSPC);
  EXPECT_GT(batches, 100);
  for (int batch = 0; batch < batches / 2; ++batch) ASSERT_OK(change(Intent::kKeep, batch));
  EXPECT_OK(change(Intent::kGrow, 0));
  EXPECT_LE(engine_->stats().fast.peak_bytes, 16 * kMiB);
}

}  // namespace
}  // namespace hotrapfs::tiering
