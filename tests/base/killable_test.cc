#include "base/killable.h"

#include <gtest/gtest.h>

#include <atomic>
#include <future>

#include "base/helper_threads.h"
#include "tests/support/expect.h"

namespace hotrapfs {
namespace {

struct FlagWatch final : KillWatch {
  bool CallerKilled() override { return killed; }
  std::atomic<bool> killed = false;
};

TEST(Killable, AKillEndsTheWaitForALock) {
  Mutex mutex;
  const MutexLock held(mutex);
  std::jthread([&] {
    FlagWatch watch;
    watch.killed = true;
    EXPECT_EQ(LockKillably(mutex).code(), EINTR);
  }).join();
}

TEST(Killable, AnUnkillableScopeHidesTheKill) {
  FlagWatch watch;
  watch.killed = true;
  Mutex mutex;
  const MutexLock held(mutex);
  {
    const Unkillable unkillable;
    EXPECT_OK(CheckNotKilled(mutex));
  }
  EXPECT_EQ(CheckNotKilled(mutex).code(), EINTR);
}

TEST(Killable, WorkThatAKilledCallerLeavesIsFinishedAndHoldsNobodyUp) {
  std::promise<void> release;
  const std::future<void> released = release.get_future();
  std::atomic<bool> finished = false;
  {
    FlagWatch watch;
    HelperThreads helpers("helper", 2);
    const auto stuck = [&] {
      watch.killed = true;
      released.wait();
      finished = true;
      return Status();
    };
    EXPECT_EQ(helpers.Run(stuck).code(), EINTR);
    watch.killed = false;
    EXPECT_EQ(test::Must(helpers.Run([] { return Result<int>(7); })), 7);
    EXPECT_FALSE(finished);
    release.set_value();
  }
  EXPECT_TRUE(finished);
}

}  // namespace
}  // namespace hotrapfs
