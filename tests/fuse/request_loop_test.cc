#include "fuse/loop/request_loop.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <semaphore>
#include <set>
#include <string>

#include "base/blocking.h"
#include "tests/mounted/process.h"
#include "tests/support/expect.h"

namespace hotrapfs::fuse {
namespace {

using namespace std::chrono_literals;
using test::Eventually;
using test::Must;

bool AnyTimerIsArmed() {
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fdinfo")) {
    std::ifstream file(entry.path());
    for (std::string line; std::getline(file, line);) {
      if (line.starts_with("it_value:") && line != "it_value: (0, 0)") return true;
    }
  }
  return false;
}

// Whether a thread sleeps in read, or in epoll_wait with no timeout.
bool SleepsUntilWoken(pid_t thread, int device) {
  const auto call = test::SleepingIn(thread);
  if (!call) return false;
  if (call->number == SYS_read) return static_cast<int>(call->arguments[0]) == device;
  return call->arguments[2] == 1 && static_cast<int>(call->arguments[3]) == -1;
}

int64_t SwitchesOfOtherThreads() {
  rusage all{};
  rusage mine{};
  getrusage(RUSAGE_SELF, &all);
  getrusage(RUSAGE_THREAD, &mine);
  return all.ru_nvcsw + all.ru_nivcsw - mine.ru_nvcsw - mine.ru_nivcsw;
}

// A socket that keeps message boundaries stands in for the device. Each message is answered:
//   "wait"    once the gate opens, having announced that it blocks
//   "stick"   once the gate opens, unannounced
//   "depend"  once the gate opens, inside ServeDuring
//   "brief*"  at once, having announced that it blocks
//   "work"    once the test lets one finish, unannounced
//   "read"    once the test lets one finish, having announced a brief wait
//   "peek"    at once, noting whether the buffer still holds a large message
// A message that ends in "@" and a digit comes from that caller.
class RequestLoopTest : public ::testing::Test {
 protected:
  // So long that only an announcement can make another thread take over.
  static constexpr std::chrono::microseconds kNoStandby = 1h;
  static constexpr size_t kLargeBytes = 100 * kKiB;
  static constexpr int kMoreThanAnyTestSends = 1'000'000;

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

  std::multiset<std::string> answers() {
    const MutexLock lock(mutex_);
    return answers_;
  }

  bool Answered(size_t count) {
    return Eventually([&] {
      const MutexLock lock(mutex_);
      return answers_.size() == count;
    });
  }

  // Sends one more "work" or "read" and lets one finish, so that the queue keeps its length.
  void Advance(const std::string& message) {
    Send(message);
    may_finish_.release();
  }

  // Whether the loop reaches a state in which only a message can wake any of its threads.
  bool FallsSilent() const {
    return Eventually([&] {
      const int64_t switches = SwitchesOfOtherThreads();
      unsigned asleep = 0;
      for (const pid_t thread : test::ThreadsOf(getpid())) {
        asleep += SleepsUntilWoken(thread, device_.get()) ? 1 : 0;
      }
      return asleep == loop_->threads() && !AnyTimerIsArmed() &&
             SwitchesOfOtherThreads() == switches;
    });
  }

  bool DeviceBlocks() const { return (fcntl(device_.get(), F_GETFL) & O_NONBLOCK) == 0; }

  void OpenGate() {
    std::call_once(gate_opened_, [this] {
      gate_.set_value();
      may_finish_.release(kMoreThanAnyTestSends);
    });
  }

  UniqueFd device_;
  UniqueFd kernel_;
  std::unique_ptr<RequestLoop> loop_;
  std::future<Status> outcome_;
  std::atomic<int> running_ = 0;
  std::atomic<int> most_running_ = 0;
  std::atomic<bool> buffer_was_kept_ = false;
  Mutex mutex_;
  std::multiset<std::string> answers_ GUARDED_BY(mutex_);

 private:
  void Handle(const std::string& message) {
    {
      const MutexLock lock(mutex_);
      most_running_ = std::max<int>(most_running_, ++running_);
    }
    if (message == "wait" || message.starts_with("brief")) AboutToBlock();
    if (message == "wait" || message == "stick") open_gate_.wait();
    if (message == "depend") loop_->ServeDuring([this] { open_gate_.wait(); });
    if (message == "read") AboutToBlock(Wait::kBrief);
    if (message == "work" || message == "read") may_finish_.acquire();
    --running_;
    const MutexLock lock(mutex_);
    answers_.insert(message);
  }

  std::counting_semaphore<> may_finish_{0};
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
  Send("work", 20);
  ASSERT_TRUE(Eventually([&] {
    Advance("work");
    return most_running_ >= 3;
  }));
  int more = 60;
  ASSERT_TRUE(Eventually([&] {
    Advance("work");
    return --more == 0;
  }));
  EXPECT_EQ(most_running_, 3);
}

TEST_F(RequestLoopTest, TwoCallersOnTwoCoresAreServedSideBySideAndSleepersStillStop) {
  Start({.cores = 2, .tick = 200ms});
  Send("work@1", 2);
  ASSERT_TRUE(Eventually([&] {
    Advance("work@1");
    Advance("work@2");
    return most_running_ >= 2;
  }));
  OpenGate();
  EXPECT_EQ(most_running_, 2);
  EXPECT_TRUE(FallsSilent());
  loop_->Stop();
  EXPECT_EQ(outcome_.wait_for(60s), std::future_status::ready);
}

TEST_F(RequestLoopTest, StandbyTakesOverFromSleepersThatWakeAndBlockUnannounced) {
  Start({.cores = 2});
  size_t sent = 0;
  ASSERT_TRUE(Eventually([&] {
    Send("quick@1", 50);
    Send("quick@2", 50);
    return Answered(sent += 100) && DeviceBlocks();
  }));
  ASSERT_TRUE(FallsSilent());
  Send("stick", 5);
  Send("quick");
  EXPECT_TRUE(Answered(sent + 1));
}

TEST_F(RequestLoopTest, OneCallersQueueOfBriefReadsIsServedInParallel) {
  Start({.cores = 2, .tick = 200ms});
  Send("quick@1");
  ASSERT_TRUE(FallsSilent());  // by when leaders sit brief waits out
  Send("read@1", 20);
  EXPECT_TRUE(Eventually([&] {
    Advance("read@1");
    return most_running_ >= 4;
  }));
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
  Start({.cores = 3, .poll = 1us, .tick = 50us, .idle_timeout = 1ms});
  constexpr int kCount = 20000;
  for (int i = 0; i < kCount; ++i) {
    const int callers = i / 500 % 4 + 1;
    Send(fmt::format("{}{}@{}", i % 3 == 0 ? "quick" : "brief", i, i % callers + 1));
  }
  ASSERT_TRUE(Answered(kCount));
  const std::multiset<std::string> all = answers();
  EXPECT_EQ(std::set(all.begin(), all.end()).size(), size_t{kCount});
}

TEST_F(RequestLoopTest, IdleLoopShedsItsThreadsAndNeverWakes) {
  Start({.idle_timeout = 10ms});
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
  ASSERT_TRUE(Eventually([&] { return loop_->threads() == 1; }));
  EXPECT_EQ(outcome_.wait_for(0s), std::future_status::timeout);
  OpenGate();
  outcome_.wait();
  EXPECT_EQ(answers().size(), 1U);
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

TEST_F(RequestLoopTest, AwaitTrackedWaitsForThoseMessagesAlone) {
  Start({.is_tracked = [](std::span<const char> message) { return message[0] == 'r'; }});
  Send("wait");
  Send("read", 3);
  auto awaited = std::async(std::launch::async, [&] {
    loop_->AwaitTracked();
    return answers().count("read");
  });
  for (int left = 3; left > 0; --left) {
    EXPECT_TRUE(Eventually([&] { return running_ == left + 1; }));
    Advance("quick");
  }
  EXPECT_EQ(awaited.get(), 3U);
  EXPECT_EQ(loop_->tracked_count(), 3U);
}

TEST_F(RequestLoopTest, DrainServesWhatWasLeftInTheDevice) {
  Start({});
  loop_->Stop();
  EXPECT_OK(outcome_.get());
  Send("quick", 3);
  loop_->Drain();
  EXPECT_EQ(answers().size(), 3U);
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
