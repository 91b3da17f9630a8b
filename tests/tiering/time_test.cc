

#include "base/manual_clock.h"
#include "tests/tiering/engine_fixture.h"

namespace hotrapfs::tiering {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

// An engine whose time passes only when the test says so.
class Time : public EngineTest {
 protected:
  Time() {
    options_.clock = &clock_;
    Reopen();
  }
  ~Time() override { engine_.reset(); }

  void LetPass(Duration duration) {
    clock_.Advance(duration);
    ASSERT_OK(engine_->Settle());
  }

  ManualClock clock_;
};

TEST_F(Time, SafepointIsTakenAfterItsIntervalAndNotBefore) {
  PutRow("a", "b");
  LetPass(options_.safepoint_interval - 1s);
  EXPECT_EQ(engine_->stats().safepoint.taken, 0);

  clock_.Advance(1s);
  EXPECT_TRUE(test::Eventually([&] { return engine_->stats().safepoint.taken == 1; }));
  EXPECT_EQ(engine_->stats().safepoint.last, clock_.WallNow());
}

TEST_F(Time, IdleYearLeavesTheSlowDiskAlone) {
  Load(100, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  const WallTime last_used = engine_->stats().slow.last_used;

  for (int day = 0; day < 365; ++day) LetPass(24h);
  EXPECT_EQ(engine_->stats().slow.last_used, last_used);
  EXPECT_EQ(engine_->stats().safepoint.taken, 1);
}

TEST_F(Time, QuietStoreKeepsFewLogsThroughManySafepoints) {
  for (int i = 0; i < 100; ++i) {
    Log(test::RandomBytes(4 * kKiB, ++seed_));
    PutRow(std::to_string(i), "row");
    LetPass(options_.safepoint_interval);
  }
  EXPECT_EQ(engine_->stats().safepoint.taken, 100);
  EXPECT_LT(engine_->stats().fast.metadata_bytes, 3 * kMiB);
}

TEST_F(Time, RowsAreRewrittenOnlyOnceMostOfThemAreDeleted) {
  constexpr int kRows = 21'000;
  const auto change = [&](int step, bool put) {
    for (int first = 0; first < kRows; first += 700) {
      const auto transaction = test::Must(engine_->Begin(Intent::kKeep));
      for (int row = first; row < first + 700; row += step) {
        const std::string key = fmt::format("r{:05}", row);
        put ? transaction->Put(key, test::RandomBytes(10, row)) : transaction->Delete(key);
      }
      ASSERT_OK(transaction->Commit());
    }
  };
  const auto safepoint_bytes = [&] {
    const uint64_t before = engine_->stats().slow.traffic.written_bytes;
    EXPECT_OK(engine_->TakeSafepoint());
    return engine_->stats().slow.traffic.written_bytes - before;
  };
  change(1, true);
  const uint64_t all_bytes = safepoint_bytes();

  change(7, false);
  for (int scans = 0; scans < 4; ++scans) {
    ASSERT_OK(engine_->Scan("r", "s", [](std::string_view, std::string_view) { return true; }));
    LetPass(3s);
  }
  EXPECT_LT(safepoint_bytes(), all_bytes / 3);

  change(1, false);
  EXPECT_TRUE(test::Eventually([&] {
    LetPass(3s);
    safepoint_bytes();
    return engine_->stats().slow.used_bytes < all_bytes / 3;
  }));
}

TEST_F(Time, UnsyncedCommitIsSyncedByItselfAfterASecond) {
  ASSERT_OK(engine_->Settle());
  ASSERT_OK(engine_->Sync());
  const uint64_t syncs = engine_->stats().log_syncs;
  PutRow("a", "b");
  EXPECT_EQ(engine_->stats().log_syncs, syncs);

  clock_.Advance(1s);
  EXPECT_TRUE(test::Eventually([&] { return engine_->stats().log_syncs > syncs; }));
}

}  // namespace

}  // namespace hotrapfs::tiering
