#include "fuse/protocol/caller_state.h"

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <csignal>

#include "tests/mounted/process.h"

namespace hotrapfs::fuse {
namespace {

struct Signals {
  int pending = 0;
  int shared = 0;
  int blocked = 0;
  int caught = 0;
  int tracer = 0;
};

bool DiesWith(const Signals& signals) {
  const auto mask = [](int signal) { return signal == 0 ? 0 : uint64_t{1} << (signal - 1); };
  return StatusShowsDying(fmt::format(
      "Name:\tdd\nState:\tD (disk sleep)\nTracerPid:\t{}\nSigPnd:\t{:016x}\nShdPnd:\t{:016x}\n"
      "SigBlk:\t{:016x}\nSigIgn:\t0000000000000000\nSigCgt:\t{:016x}\n",
      signals.tracer, mask(signals.pending), mask(signals.shared), mask(signals.blocked),
      mask(signals.caught)));
}

TEST(CallerState, OnlyASignalThatEndsTheProgramCounts) {
  EXPECT_FALSE(DiesWith({}));
  EXPECT_TRUE(DiesWith({.pending = SIGKILL}));
  EXPECT_TRUE(DiesWith({.shared = SIGQUIT}));
  EXPECT_TRUE(DiesWith({.pending = SIGALRM, .shared = SIGTERM, .caught = SIGALRM}));
  EXPECT_FALSE(DiesWith({.shared = SIGALRM, .caught = SIGALRM}));
  EXPECT_FALSE(DiesWith({.shared = SIGTERM, .blocked = SIGTERM}));
  EXPECT_FALSE(DiesWith({.shared = SIGTSTP}));
  EXPECT_FALSE(DiesWith({.shared = SIGTERM, .tracer = 7}));
  EXPECT_TRUE(DiesWith({.shared = SIGKILL, .tracer = 7}));
}

TEST(CallerState, AThreadThatHasEndedCountsAndAnUnknownOneDoesNot) {
  test::Process process({"true"});
  const auto ended = static_cast<Caller>(process.pid());
  process.Wait();
  EXPECT_TRUE(IsDying(ended));
  EXPECT_FALSE(IsDying(static_cast<Caller>(gettid())));
  EXPECT_FALSE(IsDying(Caller::kUnknown));
}

}  // namespace
}  // namespace hotrapfs::fuse
