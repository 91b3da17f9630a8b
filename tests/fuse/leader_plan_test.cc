#include "fuse/loop/leader_plan.h"

#include <gtest/gtest.h>

#include <future>
#include <optional>

#include "fuse/loop/cpu_pinning.h"

namespace hotrapfs::fuse {
namespace {

TEST(LeaderPlanTest, OnePollerServesCallersThatLeaveItACore) {
  for (const auto& [cores, callers] : {std::pair{2U, 1U}, std::pair{16U, 8U}}) {
    const LeaderPlan plan = PlanLeaders(cores, 1, {.callers = callers});
    EXPECT_EQ(plan.leaders, 1);
    EXPECT_FALSE(plan.blocking_reads);
    EXPECT_FALSE(plan.pinned);
  }
}

TEST(LeaderPlanTest, BacklogAddsPollersUpToHalfTheCores) {
  EXPECT_EQ(PlanLeaders(8, 2, {.callers = 4, .backlog = true}).leaders, 3);
  EXPECT_EQ(PlanLeaders(8, 4, {.callers = 4, .backlog = true}).leaders, 4);
}

TEST(LeaderPlanTest, CrowdGetsALeaderEachUpToOneForEveryCore) {
  EXPECT_EQ(PlanLeaders(8, 1, {.callers = 5}).leaders, 5);
  EXPECT_FALSE(PlanLeaders(8, 1, {.callers = 5}).pinned);
  const LeaderPlan plan = PlanLeaders(8, 1, {.callers = 40});
  EXPECT_EQ(plan.leaders, 8);
  EXPECT_TRUE(plan.blocking_reads);
  EXPECT_TRUE(plan.pinned);
}

TEST(LeaderPlanTest, BriefWaitsAreSatOutOnlyWhileEachRequestHasALeader) {
  EXPECT_FALSE(PlanLeaders(2, 2, {.callers = 2}).hand_over_brief_waits);
  EXPECT_TRUE(PlanLeaders(2, 2, {.callers = 3}).hand_over_brief_waits);
  EXPECT_TRUE(PlanLeaders(2, 1, {.callers = 1, .recent_backlog = true}).hand_over_brief_waits);
  EXPECT_TRUE(PlanLeaders(2, 1, {.callers = 0}).hand_over_brief_waits);
}

TEST(CallerCounterTest, CountsEachKnownCallerOnceAndForgetsThoseThatStop) {
  CallerCounter counter;
  for (const uint32_t caller : {0, 700, 701, 700}) counter.Note(Caller{caller});
  EXPECT_EQ(counter.Count(), 2U);
  EXPECT_EQ(counter.Count(), 2U);
  for (int tick = 0; tick < 10; ++tick) counter.Count();
  EXPECT_EQ(counter.Count(), 0U);
}

TEST(CpuPinningTest, PinsAreOnDifferentCoresAndGiveTheOthersBack) {
  const unsigned cores = UsableCores();
  CpuPinning pinning;
  std::promise<void> pinned;
  const std::future<void> first_is_pinned = pinned.get_future();
  auto other_core = std::async(std::launch::async, [&] {
    first_is_pinned.wait();
    const CpuPinning::Pin other(pinning);
    return sched_getcpu();
  });
  std::optional<CpuPinning::Pin> pin(std::in_place, pinning);
  pinned.set_value();
  EXPECT_EQ(UsableCores(), 1U);
  EXPECT_EQ(other_core.get() != sched_getcpu(), cores > 1);
  pin.reset();
  EXPECT_EQ(UsableCores(), cores);
}

}  // namespace
}  // namespace hotrapfs::fuse
