#include "fuse/staffing.h"

#include <gtest/gtest.h>

#include <future>
#include <optional>

#include "fuse/seats.h"

namespace hotrapfs::fuse {
namespace {

TEST(StaffingTest, OnePollerServesCallersThatLeaveItACore) {
  for (const auto& [cores, callers] : {std::pair{2U, 1U}, std::pair{16U, 8U}}) {
    const Staffing plan = PlanStaffing(cores, 1, {.callers = callers});
    EXPECT_EQ(plan.leaders, 1);
    EXPECT_FALSE(plan.crowded);
    EXPECT_FALSE(plan.seated);
  }
}

TEST(StaffingTest, BacklogAddsPollersUpToHalfTheCores) {
  EXPECT_EQ(PlanStaffing(8, 2, {.callers = 4, .backlog = true}).leaders, 3);
  EXPECT_EQ(PlanStaffing(8, 4, {.callers = 4, .backlog = true}).leaders, 4);
}

TEST(StaffingTest, CrowdGetsALeaderEachUpToOneForEveryCore) {
  EXPECT_EQ(PlanStaffing(8, 1, {.callers = 5}).leaders, 5);
  EXPECT_FALSE(PlanStaffing(8, 1, {.callers = 5}).seated);
  const Staffing plan = PlanStaffing(8, 1, {.callers = 40});
  EXPECT_EQ(plan.leaders, 8);
  EXPECT_TRUE(plan.crowded);
  EXPECT_TRUE(plan.seated);
}

TEST(StaffingTest, BriefWaitsAreSatOutOnlyWhileEachRequestHasALeader) {
  EXPECT_FALSE(PlanStaffing(2, 2, {.callers = 2}).hand_over_briefly);
  EXPECT_TRUE(PlanStaffing(2, 2, {.callers = 3}).hand_over_briefly);
  EXPECT_TRUE(PlanStaffing(2, 1, {.callers = 1, .recent_backlog = true}).hand_over_briefly);
  EXPECT_TRUE(PlanStaffing(2, 1, {.callers = 0}).hand_over_briefly);
}

TEST(CallerCensusTest, CountsEachKnownCallerOnceAndForgetsThoseThatStop) {
  CallerCensus census;
  for (const uint32_t caller : {0, 700, 701, 700}) census.Note(Caller{caller});
  EXPECT_EQ(census.Count(), 2U);
  EXPECT_EQ(census.Count(), 2U);
  for (int tick = 0; tick < 10; ++tick) census.Count();
  EXPECT_EQ(census.Count(), 0U);
}

TEST(SeatsTest, SeatsAreOnDifferentCoresAndGiveTheOthersBack) {
  const unsigned cores = UsableCores();
  Seats seats;
  std::promise<void> seated;
  const std::future<void> first_is_seated = seated.get_future();
  auto other_core = std::async(std::launch::async, [&] {
    first_is_seated.wait();
    const Seats::Seat other(seats);
    return sched_getcpu();
  });
  std::optional<Seats::Seat> seat(std::in_place, seats);
  seated.set_value();
  EXPECT_EQ(UsableCores(), 1U);
  EXPECT_EQ(other_core.get() != sched_getcpu(), cores > 1);
  seat.reset();
  EXPECT_EQ(UsableCores(), cores);
}

}  // namespace
}  // namespace hotrapfs::fuse
