#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>

#include "base/mutex.h"
#include "base/per_thread.h"
#include "base/status.h"
#include "base/unique_fd.h"
#include "fuse/loop/leader_plan.h"

namespace hotrapfs::fuse {

// Decides which threads read /dev/fuse, in the leader/followers pattern. A leader reads a request
// and answers it itself. A follower sleeps until it is needed as a leader. Thread-safe.
//
// Followers sleep on an epoll set, which holds the device only while there is no leader. So a
// request wakes nobody while there is a leader. And when a leader resigns to wait for a disk, a
// follower wakes only if another request arrives meanwhile.
//
// A timer in the same set ticks while there are leaders, and wakes one follower. If all leaders are
// stuck, that follower replaces them. If PlanLeaders asks for more leaders, it joins them. The
// timer stops while the leaders are all asleep in Read, so an idle mount uses no CPU.
class Leadership {
 public:
  // Numbers a generation of leaders. Replacing stuck leaders starts a new term, and ends theirs.
  enum class Term : uint64_t { kNone = 0 };

  // From now on this class sets and clears O_NONBLOCK on `device`.
  static Result<std::unique_ptr<Leadership>> Create(int device, unsigned cores,
                                                    std::chrono::microseconds tick);

  using Clock = std::chrono::steady_clock;
  // Sleeps until this thread becomes a leader. Returns kNone after End, and at `deadline`.
  Term Follow(Clock::time_point deadline);
  // Makes this thread a leader if there are fewer than planned, and returns kNone otherwise.
  Term TryLead();
  bool Holds(Term term) const { return term == term_.load(std::memory_order_relaxed); }
  bool shared() const { return leaders_.load(std::memory_order_relaxed) > 1; }
  LeaderPlan plan() const { return plan_.load(std::memory_order_relaxed); }
  // Does nothing if the term has ended.
  void Resign(Term term);

  // For a leader: calls `read_device`, which does one read(2), and notes how busy the device is.
  ssize_t Read(absl::FunctionRef<ssize_t()> read_device);
  void NoteCaller(Caller caller) { callers_.Note(caller); }

  // Makes current and future calls of Follow return kNone. Safe in a signal handler.
  void End();
  bool ended() const { return ended_.load(); }
  // Waits for End, and makes later calls of Read return at once. A thread that is already asleep
  // in Read has to be woken with a signal.
  void AwaitEnd();

 private:
  Leadership(int device, unsigned cores, std::chrono::microseconds tick);

  // Writes only if needed, so that the flag's cache line stays shared between cores.
  static void SetFlag(std::atomic<bool>& flag) {
    if (!flag.load(std::memory_order_relaxed)) flag.store(true, std::memory_order_relaxed);
  }

  bool AnyoneReads() const;
  Term OnTick();
  void Replan(bool backlog) REQUIRES(mutex_);
  Term Appoint() REQUIRES(mutex_);
  void WatchDevice(bool watch) REQUIRES(mutex_);
  void ScheduleTick() REQUIRES(mutex_);

  const int device_;
  const unsigned cores_;
  const std::chrono::microseconds tick_;
  const UniqueFd epoll_;
  const UniqueFd timer_;
  const UniqueFd end_event_;

  std::atomic<bool> ended_ = false;
  std::atomic<bool> took_request_ = false;  // since the last tick
  std::atomic<bool> found_empty_ = false;
  CallerCounter callers_;
  PerThread<std::atomic<unsigned>> readers_;  // threads in Read

  Mutex mutex_;
  Clock::time_point last_backlog_ GUARDED_BY(mutex_);
  bool watching_ GUARDED_BY(mutex_) = true;  // the device is in the epoll set
  // Changed only with mutex_, but read without it on every request.
  std::atomic<Term> term_ = Term{1};
  std::atomic<unsigned> leaders_ = 0;
  std::atomic<LeaderPlan> plan_ = LeaderPlan{};
  std::atomic<bool> ticking_ = false;
};

}  // namespace hotrapfs::fuse
