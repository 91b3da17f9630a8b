#include <algorithm>

#include "tests/objstore/support/test_store.h"
#include "tools/bench/ageing/mail_server.h"

namespace hotrapfs::objstore {
namespace {

using bench::AgeSample;

TEST(Ageing, AYearOfMailLevelsOffAndStillReadsAsAStream) {
  ManualClock clock;
  TestStore store;
  tiering::Options& options = store.options().engine;
  options.fast_size_bytes = 16 * kMiB;
  options.scrub_interval = std::nullopt;  // its reads would count as the backup's
  options.clock = &clock;
  ASSERT_OK(store.Open());
  bench::MailServer server(store.store(), options.fast_directory, clock,
                           {.users = 10, .busy_half_hours = 1, .deliveries = 30, .kept_days = 90});
  std::vector<AgeSample> months;
  while (months.size() < 12) {
    ASSERT_OK(server.LiveThrough(30));
    months.push_back(Must(server.BackUp()));
  }
  EXPECT_GE(months.back().safepoints, 360);

  // Expunging has caught up with delivery after four months. From then on, nothing may keep
  // growing.
  const auto expect_level = [&](uint64_t AgeSample::*figure, uint64_t slack, const char* name) {
    const auto peak = [&](size_t first) {
      uint64_t most = 0;
      for (size_t month = first; month < first + 4; ++month)
        most = std::max(most, months[month].*figure);
      return most;
    };
    EXPECT_LE(peak(8), peak(4) + peak(4) / 5 + slack) << name;
  };
  // Each slack is what the figure swings by between two merges or flushes.
  expect_level(&AgeSample::slow_tables, 32, "slow tables");
  expect_level(&AgeSample::fast_tables, 32, "fast tables");
  expect_level(&AgeSample::logs, 2, "logs");
  expect_level(&AgeSample::descriptors, 48, "descriptors");
  expect_level(&AgeSample::metadata_bytes, kMiB, "metadata");
#ifndef __SANITIZE_ADDRESS__  // which holds freed memory back
  expect_level(&AgeSample::resident_bytes, 16 * kMiB, "memory");
#endif
  for (const AgeSample& month : months) {
    SCOPED_TRACE(month.day);
    EXPECT_LT(month.dead_share, 0.25);
    EXPECT_LT(month.written_per_byte, 3.5);
    EXPECT_LT(month.reads_per_message, 0.2);
    EXPECT_LT(month.read_per_byte, 1.5);
  }
  EXPECT_EQ(store.Faults(), "");
}

}  // namespace

}  // namespace hotrapfs::objstore
