// What earns the fast tier over days, and what that may cost.
#include <algorithm>

#include "base/manual_clock.h"
#include "tests/tiering/engine_fixture.h"

namespace hotrapfs::tiering {
namespace {

using test::Must;

class Days : public EngineTest {
 protected:
  static constexpr size_t kSize = 8 * kKiB;

  Days() {
    options_.clock = &clock_;
    Reopen();
  }
  ~Days() override { engine_.reset(); }

  std::vector<ObjectId> LoadCold(size_t count) {
    std::vector<ObjectId> ids = Load(count, kSize);
    Evict(ids);
    return ids;
  }

  // Settles now and then, as time stands still.
  void ReadEach(const std::vector<ObjectId>& ids) {
    for (size_t i = 0; i < ids.size(); ++i) {
      Must(TryRead(ids[i]));
      if (i % 100 == 99) Must(engine_->Settle());
    }
    Must(engine_->Settle());
  }

  // Few enough of them, and far enough apart, to be no sweep.
  static std::vector<ObjectId> Scattered(const std::vector<ObjectId>& ids, size_t from = 0) {
    return Every(ids, 40, from);
  }

  void Overnight() {
    Close();
    clock_.Advance(std::chrono::days(1));
    Open();
    Must(engine_->Settle());
  }

  ManualClock clock_{WallTime(std::chrono::days(20'000))};
};

TEST_F(Days, FirstReadIsEnoughWhileThereIsRoomButEarnsNoRetention) {
  const std::vector<ObjectId> ids = LoadCold(2000);
  const std::vector<ObjectId> once = Scattered(ids);
  const std::vector<ObjectId> twice = Scattered(ids, 20);
  ReadEach(once);
  ReadEach(twice);
  EXPECT_EQ(CountFast(once), once.size());
  EXPECT_GT(engine_->stats().movement.hinted_bytes, once.size() * kSize);
  Overnight();
  ReadEach(twice);
  EXPECT_EQ(engine_->stats().reads.hinted, twice.size());
  Load(4000, kSize);
  EXPECT_EQ(CountFast(twice), twice.size());
  EXPECT_LE(engine_->stats().ralt.hot_keys, twice.size());
}

TEST_F(Days, DeletedObjectsLeaveTheHotSetBeforeTheyAreReaped) {
  const std::vector<ObjectId> hot = Scattered(LoadCold(2000));
  ReadEach(hot);
  Overnight();
  ReadEach(hot);
  ASSERT_EQ(engine_->stats().ralt.hot_keys, hot.size());
  Remove(hot);
  // Time stands still, so the reaper is not due. A new table wakes the fast tier's thread.
  EXPECT_TRUE(test::Eventually([&] {
    Load(10, kSize);
    return engine_->stats().ralt.hot_keys == 0;
  }));
}

TEST_F(Days, WithoutTheHintedCacheAFirstReadPromotesNothing) {
  options_.techniques.hinted_cache = false;
  Reopen();
  const std::vector<ObjectId> once = Scattered(LoadCold(2000));
  ReadEach(once);
  EXPECT_EQ(CountFast(once), 0);
}

TEST_F(Days, FirstReadDisplacesOnlyWhatHasLongBeenCold) {
  const std::vector<ObjectId> ids = LoadCold(2000);
  Load(2500, kSize);
  ASSERT_OK(engine_->TakeSafepoint());
  // The load may have left room for up to a table, which these use up.
  for (const size_t from : {5, 10, 15, 25, 30, 35}) ReadEach(Scattered(ids, from));
  ReadEach(Scattered(ids));
  EXPECT_EQ(CountFast(Scattered(ids)), 0);
  for (int day = 0; day < 9; ++day) Overnight();
  ReadEach(Scattered(ids, 20));
  EXPECT_EQ(CountFast(Scattered(ids, 20)), Scattered(ids, 20).size());
}

TEST_F(Days, SetThatIsSweptDailyTurnsHotAndBackupsPromoteNothing) {
  const std::vector<ObjectId> archive = LoadCold(3000);
  const std::vector<ObjectId> project = LoadCold(600);
  for (int day = 1; day <= 3; ++day) {
    Overnight();
    ReadEach(project);
    Overnight();
    ReadEach(archive);
  }
  EXPECT_EQ(CountFast(project), project.size());
  EXPECT_EQ(CountFast(archive), 0);
}

TEST_F(Days, ObjectThatFillsThePromotionCacheIsPromotedWithTheRest) {
  const std::vector<ObjectId> project = LoadCold(600);
  for (int day = 1; day <= 2; ++day) {
    ReadEach(project);
    Overnight();
  }
  // Enough between two calls of Settle to start a flush, and too few to overflow the cache.
  const size_t step = kMiB * 5 / 4 / kSize;
  for (size_t i = 0; i < project.size(); ++i) {
    Must(TryRead(project[i]));
    if (i % step == step - 1) Must(engine_->Settle());
  }
  Must(engine_->Settle());
  EXPECT_EQ(CountFast(project), project.size());
}

TEST_F(Days, WriteBudgetHoldsAcrossRemountsAndStartsAnewEachDay) {
  constexpr uint64_t kBudget = 2 * kMiB;
  options_.ssd_write_budget_bytes = kBudget;
  Reopen();
  const std::vector<ObjectId> ids = LoadCold(2000);
  const auto use = [&](size_t first_set) {
    for (size_t set = first_set; set < first_set + 8; ++set) {
      for (int pass = 0; pass < 2; ++pass) ReadEach(Scattered(ids, set));
    }
  };
  use(0);
  EXPECT_GT(engine_->stats().wear.refusals, 0);
  Reopen();
  use(8);
  const size_t first_day = CountFast(ids);
  EXPECT_GT(first_day * kSize, kBudget / 2);
  EXPECT_LE(first_day * kSize, engine_->stats().wear.today_bytes);
  EXPECT_LE(engine_->stats().wear.today_bytes, kBudget);

  // Retention is refused too, and holds up no writer.
  Load(2500, kSize);
  EXPECT_LE(engine_->stats().wear.today_bytes, kBudget);
  Overnight();
  EXPECT_EQ(engine_->stats().wear.today_bytes, 0);
  use(16);
  EXPECT_GT(CountFast(Scattered(ids, 16)), 0);
}

TEST_F(Days, WakeUpsAreCountedByCause) {
  const std::vector<ObjectId> ids = LoadCold(200);
  ASSERT_OK(engine_->TakeSafepoint());
  ASSERT_OK(engine_->Settle());
  const auto rest = [&] { clock_.Advance(std::chrono::minutes(11)); };
  ASSERT_OK(TryRead(ids[0]));
  EXPECT_EQ(engine_->stats().wake_ups.reads, 0);
  rest();
  ASSERT_OK(TryRead(ids[50]));
  ASSERT_OK(TryRead(ids[100]));
  rest();
  ASSERT_OK(engine_->Warm(SetOf({ids[150]}), &Proceed));
  rest();
  LoadCold(1);
  rest();
  ASSERT_OK(engine_->TakeSafepoint());
  const Stats::WakeUps wake_ups = engine_->stats().wake_ups;
  EXPECT_EQ(wake_ups.reads, 1);
  EXPECT_EQ(wake_ups.fetches, 1);
  EXPECT_EQ(wake_ups.demotions, 1);
  EXPECT_EQ(wake_ups.safepoints, 1);
}

}  // namespace
}  // namespace hotrapfs::tiering
