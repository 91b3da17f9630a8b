#include "base/worker.h"

#include <gtest/gtest.h>

#include <atomic>

#include "base/manual_clock.h"
#include "tests/support/expect.h"

namespace hotrapfs {
namespace {

TEST(Worker, ManualTimeThatPassesDuringAStepCountsTowardsItsDelay) {
  ManualClock clock;
  std::atomic<int> steps = 0;
  Worker worker(clock);
  worker.Start("test", [&]() -> Worker::Delay {
    if (++steps == 1) clock.Advance(std::chrono::hours(1));
    return std::chrono::hours(1);
  });
  EXPECT_TRUE(test::Eventually([&] { return steps == 2; }));
}

}  // namespace
}  // namespace hotrapfs
