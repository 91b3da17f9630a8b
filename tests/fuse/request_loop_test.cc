#include "fuse/request_loop.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <future>
#include <set>
#include <string>

#include "base/blocking.h"
#include "tests/support/expect.h"

namespace hotrapfs::fuse {
namespace {

using namespace std::chrono_literals;
using test::Eventually;
using test::Must;

// Whether a time comes when no other thread runs.
bool FallsSilent() {
  const auto switches_of_other_threads = [] {
    rusage all{};
    rusage mine{};
    getrusage(RUSAGE_SELF, &all);
    getrusage(RUSAGE_THREAD, &mine);
    return all.ru_nvcsw + all.ru_nivcsw - mine.ru_nvcsw - mine.ru_nivcsw;
  };
  return Eventually([&] {
    const auto before = switches_of_other_threads();
    std::this_thread::sleep_for(100ms);
    return switches_of_other_threads() - before <= 1;  // a sanitizer has a thread of its own
  });
}

// A socket that keeps message boundaries stands in for the device. Each message is answered:
//   "wait"    once the gate opens, having announced that it blocks
//   "stick"   once the gate opens, unannounced
//   "depend"  once the gate opens, inside ServeDuring
//   "brief*"  at once, having announced that it blocks
//   "work"    after a short while, unannounced
//   "read"    after a short while, having announced a brief wait
//   "peek"    at once, noting whether the buffer still holds a large message
// A message that ends in "@" and a digit comes from that caller.
class RequestLoopTest : public ::testing::Test {
 protected:
  // So long that only an announcement can make another thread take over.
  static constexpr std::chrono::microseconds kNoStandby = 1h;
  static constexpr size_t kLargeBytes = 100 * kKiB;

  void Start(const LoopOptions& options) {
    int ends[2];
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends), 0);
    device_ = UniqueFd(ends[0]);
    kernel_ = UniqueFd(ends[1]);
    const auto handler = [this](std::span<char> message) {
      std::string text(message.data(), message.size());
      if (text == "peek") buffer_was_kept_ = message.data()[kLargeBytes - 1] != 0;
      Caller caller = Caller::kUnknown;
      if (const size_t at = text.find('@'); at != std::string::npos) {
        caller = static_cast<Caller>(text.back() - '0');
        text.resize(at);
      }
      Handle(text);
      return caller;
    };
    loop_ = Must(RequestLoop::Create(device_.get(), handler, options));
    outcome_ = std::async(std::launch::async, [this] { return loop_->Run(); });
  }

  void TearDown() override {
    OpenGate();
    loop_->Stop();
    if (outcome_.valid()) {
      EXPECT_OK(outcome_.get());
    }
  }

  void Send(const std::string& message, int copies = 1) const {
    for (int copy = 0; copy < copies; ++copy) {
      ASSERT_EQ(write(kernel_.get(), message.data(), message.size()), std::ssize(message));
    }
  }

  bool Answered(size_t count) {
    return Eventually([&] {
      const std::lock_guard lock(mutex_);
      return answers_.size() == count;
    });
  }

  void OpenGate() {
    std::call_once(gate_opened_, [this] { gate_.set_value(); });
  }

  UniqueFd device_;
  UniqueFd kernel_;
  std::unique_ptr<RequestLoop> loop_;
  std::future<Status> outcome_;
  std::atomic<int> running_ = 0;
  std::atomic<int> most_running_ = 0;
  std::atomic<bool> buffer_was_kept_ = false;
  std::mutex mutex_;
  std::multiset<std::string> answers_;

 private:
  void Handle(const std::string& message) {
    {
      const std::lock_guard lock(mutex_);
      most_running_ = std::max<int>(most_running_, ++running_);
    }
    if (message == "wait" || message.starts_with("brief")) AboutToBlock();
    if (message == "wait" || message == "stick") open_gate_.wait();
    if (message == "depend") loop_->ServeDuring([this] { open_gate_.wait(); });
    if (message == "read") AboutToBlock(Wait::kBrief);
    if (message == "work" || message == "read") std::this_thread::sleep_for(1ms);
    --running_;
    const std::lock_guard lock(mutex_);
    answers_.insert(message);
  }

  std::once_flag gate_opened_;
  std::promise<void> gate_;
  const std::shared_future<void> open_gate_ = gate_.get_future();
};

TEST_F(RequestLoopTest, HundredsOfBlockedRequestsHoldUpNoOther) {
  Start({.tick = kNoStandby});
  Send("wait", 300);
  Send("quick");
  ASSERT_TRUE(Answered(1));
  EXPECT_TRUE(Eventually([&] { return running_ == 300; }));
  OpenGate();
  EXPECT_TRUE(Answered(301));
}

TEST_F(RequestLoopTest, StandbyTakesOverFromLeadersThatBlockUnannounced) {
  Start({.cores = 2});
  Send("stick", 5);
  Send("quick");
  EXPECT_TRUE(Answered(1));
}

TEST_F(RequestLoopTest, QuickRequestsAreServedInTurnByOneLeader) {
  Start({.tick = kNoStandby});
  Send("quick", 1000);
  ASSERT_TRUE(Answered(1000));
  EXPECT_EQ(most_running_, 1);
}

TEST_F(RequestLoopTest, LeadersAreAddedUpToTheLimitWhileTheQueueNeverEmpties) {
  Start({.cores = 6, .tick = 200ms});
  for (int round = 0; round < 200 && most_running_ < 3; ++round) Send("work", 100);
  Send("work", 1500);
  EXPECT_EQ(most_running_, 3);
}

TEST_F(RequestLoopTest, TwoCallersOnTwoCoresAreServedSideBySideAndSleepersStillStop) {
  Start({.cores = 2, .tick = 200ms});
  for (int round = 0; round < 5000 && most_running_ < 2; ++round) {
    Send("work@1");
    Send("work@2");
    ASSERT_TRUE(Answered(2 * round + 2));
  }
  EXPECT_EQ(most_running_, 2);
  EXPECT_TRUE(FallsSilent());
  loop_->Stop();
  EXPECT_EQ(outcome_.wait_for(60s), std::future_status::ready);
}

TEST_F(RequestLoopTest, StandbyTakesOverFromSleepersThatWakeAndBlockUnannounced) {
  Start({.cores = 2});
  for (int round = 0; round < 100; ++round) {
    Send("work@1");
    Send("work@2");
  }
  ASSERT_TRUE(Answered(200));
  ASSERT_TRUE(FallsSilent());
  Send("stick", 5);
  Send("quick");
  EXPECT_TRUE(Answered(201));
}

TEST_F(RequestLoopTest, OneCallersQueueOfBriefReadsIsServedInParallel) {
  Start({.cores = 2, .tick = 20ms});
  Send("quick@1");
  ASSERT_TRUE(FallsSilent());  // by when leaders sit brief waits out
  for (int round = 0; round < 200 && most_running_ < 4; ++round) Send("read@1", 100);
  EXPECT_GE(most_running_, 4);
}

TEST_F(RequestLoopTest, RequestsBeyondTheThreadLimitWaitTheirTurn) {
  Start({.max_threads = 4});
  Send("wait", 10);
  ASSERT_TRUE(Eventually([&] { return running_ == 4; }));
  EXPECT_EQ(loop_->threads(), 4U);
  OpenGate();
  EXPECT_TRUE(Answered(10));
  EXPECT_LE(most_running_, 4);
}

TEST_F(RequestLoopTest, EachRequestIsServedOnceWhileLeadershipChurns) {
  Start({.cores = 3, .poll = 1us, .tick = 50us, .linger = 1ms});
  constexpr int kCount = 20000;
  for (int i = 0; i < kCount; ++i) {
    const int callers = i / 500 % 4 + 1;
    Send(fmt::format("{}{}@{}", i % 3 == 0 ? "quick" : "brief", i, i % callers + 1));
  }
  ASSERT_TRUE(Answered(kCount));
  EXPECT_EQ(std::set(answers_.begin(), answers_.end()).size(), size_t{kCount});
}

TEST_F(RequestLoopTest, IdleLoopShedsItsThreadsAndNeverWakes) {
  Start({.linger = 10ms});
  Send("wait", 50);
  ASSERT_TRUE(Eventually([&] { return running_ == 50; }));
  OpenGate();
  ASSERT_TRUE(Eventually([&] { return loop_->threads() <= 2; }));

  EXPECT_TRUE(FallsSilent());
  Send("quick");
  EXPECT_TRUE(Answered(51));
}

TEST_F(RequestLoopTest, StopWaitsForRequestsThatWereTaken) {
  Start({});
  Send("wait");
  ASSERT_TRUE(Eventually([&] { return running_ == 1; }));
  loop_->Stop();
  EXPECT_EQ(outcome_.wait_for(20ms), std::future_status::timeout);
  OpenGate();
  outcome_.wait();
  EXPECT_EQ(answers_.size(), 1U);
}

TEST_F(RequestLoopTest, StopKeepsServingWhileAHandlerDependsOnOtherRequests) {
  Start({.tick = kNoStandby});
  Send("depend");
  Send("quick");
  ASSERT_TRUE(Answered(1));
  loop_->Stop();
  EXPECT_TRUE(loop_->stopping());
  Send("quick");
  ASSERT_TRUE(Answered(2));
  OpenGate();
  EXPECT_EQ(outcome_.wait_for(60s), std::future_status::ready);
}

TEST_F(RequestLoopTest, FailedReadEndsTheLoopButNotWhileAHandlerDependsOnIt) {
  Start({.tick = 1ms});
  Send("depend");
  ASSERT_TRUE(Eventually([&] { return running_ == 1; }));
  const UniqueFd sound(dup(device_.get()));
  const UniqueFd unreadable(open("/", O_RDONLY | O_DIRECTORY));
  ASSERT_EQ(dup2(unreadable.get(), device_.get()), device_.get());
  Send("quick");
  ASSERT_TRUE(Eventually([&] { return loop_->stopping(); }));
  ASSERT_EQ(dup2(sound.get(), device_.get()), device_.get());
  EXPECT_TRUE(Answered(1));
  OpenGate();
  EXPECT_EQ(outcome_.get().code(), EISDIR);
}

TEST_F(RequestLoopTest, LargeBufferIsKeptHoweverManyThreadsWait) {
  Start({.tick = kNoStandby});
  Send("wait", 50);
  size_t answers = 0;
  EXPECT_TRUE(Eventually([&] {
    Send(std::string(kLargeBytes, 'w'));
    Send("peek");
    return Answered(answers += 2) && buffer_was_kept_;
  }));
}

TEST_F(RequestLoopTest, EndsWithItsDevice) {
  Start({});
  kernel_ = UniqueFd();
  EXPECT_EQ(outcome_.wait_for(60s), std::future_status::ready);
}

TEST(PollPolicyTest, PausesOnlyAfterABusyThreadTookTheCore) {
  PollPolicy policy;
  const auto start = PollPolicy::Clock::now();
  policy.NoteYield(start, start + 50us);
  EXPECT_TRUE(policy.ShouldPoll(start + 50us));
  policy.NoteYield(start, start + 3ms);
  EXPECT_FALSE(policy.ShouldPoll(start + 50ms));
  EXPECT_TRUE(policy.ShouldPoll(start + 200ms));
  policy.NoteYield(start, start + 1h);  // as after a suspend
  EXPECT_TRUE(policy.ShouldPoll(start + 1h + 1s));
}

}  // namespace
}  // namespace hotrapfs::fuse
