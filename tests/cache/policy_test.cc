#include <gtest/gtest.h>

#include <random>
#include <string>

#include "base/units.h"
#include "tiering/cache/boundary_tuner.h"
#include "tiering/cache/budget.h"
#include "tiering/cache/ghost.h"
#include "tiering/cache/heat.h"
#include "tiering/cache/pool.h"

namespace hotrapfs::tiering::cache {
namespace {

TEST(HeatTest, CountsUsesAndHalvesEveryHalfLifeAcrossTheWrapOfTime) {
  const Tick start = 65'500;
  Heat heat;
  heat.Reset(start);
  for (int use = 1; use < 8; ++use) heat.Touch(start);
  EXPECT_NEAR(heat.Level(start), 3 * kTicksPerHalfLife, 3);
  EXPECT_NEAR(heat.Level(static_cast<Tick>(start + 3 * kTicksPerHalfLife)), 0, 3);

  const auto much_later = static_cast<Tick>(start + 50'000);
  EXPECT_LT(heat.Level(much_later), -10 * kTicksPerHalfLife);
  heat.Touch(much_later);
  EXPECT_EQ(heat.Level(much_later), 0);
}

TEST(PoolTest, EvictsWhatSavesLeastForItsSize) {
  Pool pool;
  const auto add = [&pool](uint64_t id, EntryKind kind, size_t bytes, int uses) {
    Entry::Owner entry = Entry::NewValue(Key::OfObject(ObjectId{id}), kind, std::string(bytes, 0));
    for (int use = 1; use < uses; ++use) entry->heat.Touch(pool.now());
    pool.Add(std::move(entry));
  };
  add(3, EntryKind::kFastObject, 1000, 3);
  add(5, EntryKind::kSlowObject, 1000, 1);
  add(1, EntryKind::kFastObject, 8000, 2);
  add(4, EntryKind::kFastObject, 100, 1);
  add(2, EntryKind::kFastObject, 1000, 1);
  for (uint64_t id = 1; id <= 5; ++id) {
    EXPECT_EQ(Number(pool.Take(pool.Victim(1))->key.object()), id);
  }
  EXPECT_EQ(pool.bytes(), 0);
}

TEST(PoolTest, CountsUsesThatCameAfterAnEntryWasAdded) {
  Pool pool;
  for (uint64_t id = 1; id <= 10; ++id) {
    Entry::Owner owned = Entry::NewValue(Key::OfObject(ObjectId{id}), EntryKind::kFastObject, "");
    Entry* const entry = owned.get();
    pool.Add(std::move(owned));
    for (uint64_t use = id; use < 10; ++use) entry->heat.Touch(pool.now());
  }
  for (uint64_t id = 10; id >= 1; --id) {
    EXPECT_EQ(Number(pool.Take(pool.Victim(1))->key.object()), id);
  }
}

TEST(GhostTest, RecallsOnceWhatLeftWithinItsReach) {
  Ghost ghost(1000 * kKiB, 100);
  for (uint64_t i = 0; i < 3000; ++i) ghost.Remember(Scramble(i), kKiB);
  const auto recalled = [&ghost](uint64_t first, uint64_t limit) {
    int count = 0;
    for (uint64_t i = first; i < limit; ++i) count += ghost.Recall(Scramble(i), 2) ? 1 : 0;
    return count;
  };
  EXPECT_LE(recalled(0, 1950), 1);
  EXPECT_LE(recalled(3000, 5000), 1);
  ghost.TakeGain();
  const int within_reach = recalled(2000, 3000);
  EXPECT_GE(within_reach, 995);
  EXPECT_EQ(ghost.TakeGain(), 2 * within_reach);
  EXPECT_EQ(recalled(2000, 3000), 0);
}

TEST(BudgetTest, BlocksHaveWhatIsNotCharged) {
  uint64_t blocks = 0;
  Budget budget(100 * kMiB, [&blocks](uint64_t bytes) { blocks = bytes; });
  budget.SetLimit(60 * kMiB);
  EXPECT_EQ(blocks, 100 * kMiB);
  EXPECT_TRUE(budget.TryCharge(60 * kMiB));
  EXPECT_FALSE(budget.TryCharge(1));
  EXPECT_EQ(blocks, 40 * kMiB);
  budget.Credit(50 * kMiB);
  budget.ReturnUnused();
  EXPECT_LE(blocks, 90 * kMiB);
  EXPECT_GE(blocks, 89 * kMiB);
}

Epoch EpochWithGains(double values, double pointers, double blocks) {
  return {{.gain = values}, {.gain = pointers}, {.gain = blocks}, 1000};
}

TEST(BoundaryTunerTest, EachShareCanWinAllButTheFloorsOfTheOthers) {
  BoundaryTuner tuner;
  const auto run = [&tuner](Epoch epoch) {
    for (int i = 0; i < 100; ++i) {
      epoch.values.hit_rate = i / 4 % 2;  // keeps the ghosts on
      tuner.Observe(epoch);
    }
    return tuner.split();
  };
  constexpr double kEntryShare = 1 - BoundaryTuner::kLeastBlocks;
  EXPECT_NEAR(run(EpochWithGains(100, 0, 0)).records, kEntryShare - BoundaryTuner::kLeastPointers,
              1e-9);
  EXPECT_NEAR(run(EpochWithGains(0, 100, 0)).pointers, kEntryShare - BoundaryTuner::kLeastValues,
              1e-9);
  const CacheSplit split = run(EpochWithGains(0, 0, 100));
  EXPECT_NEAR(split.records, BoundaryTuner::kLeastValues, 1e-9);
  EXPECT_NEAR(split.pointers, BoundaryTuner::kLeastPointers, 1e-9);
}

TEST(BoundaryTunerTest, BlocksThatHaveRoomWinNothing) {
  BoundaryTuner tuner;
  const double before = tuner.split().records;
  Epoch epoch = EpochWithGains(0, 0, 500);
  epoch.blocks.has_room = true;
  for (int i = 0; i < 20; ++i) tuner.Observe(epoch);
  EXPECT_EQ(tuner.split().records, before);
}

TEST(BoundaryTunerTest, CheapMissesOfASweepBarelyMoveTheShares) {
  BoundaryTuner tuner;
  const double before = tuner.split().records;
  for (int i = 0; i < 20; ++i) tuner.Observe({.blocks = {.gain = 2}, .cost = 100, .misses = 2000});
  EXPECT_GT(tuner.split().records, before - 0.1);
}

TEST(BoundaryTunerTest, NoGainsTakeAShareBelowItsFloor) {
  BoundaryTuner tuner;
  std::mt19937 random(1);
  const auto share = [&random] {
    return Epoch::Share{static_cast<double>(random() % 1000), static_cast<double>(random() % 2),
                        random() % 4 == 0};
  };
  for (int i = 0; i < 20'000; ++i) {
    tuner.Observe({share(), share(), share(), 1000});
    const CacheSplit split = tuner.split();
    ASSERT_GE(split.records, BoundaryTuner::kLeastValues - 1e-9);
    ASSERT_GE(split.pointers, BoundaryTuner::kLeastPointers - 1e-9);
    ASSERT_GE(1 - split.records - split.pointers, BoundaryTuner::kLeastBlocks - 1e-9);
  }
}

TEST(BoundaryTunerTest, GhostsRestWhileHitRatesHoldStill) {
  BoundaryTuner tuner;
  Epoch epoch = EpochWithGains(10, 10, 10);
  epoch.values.hit_rate = 0.8;
  for (int i = 0; i < 100; ++i) tuner.Observe(epoch);
  EXPECT_FALSE(tuner.ghosts_active());
  epoch.values.hit_rate = 0.5;
  tuner.Observe(epoch);
  EXPECT_TRUE(tuner.ghosts_active());
}

}  // namespace
}  // namespace hotrapfs::tiering::cache
