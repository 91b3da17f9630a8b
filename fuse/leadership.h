#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>

#include "base/per_thread.h"
#include "base/status.h"
#include "base/unique_fd.h"
#include "fuse/staffing.h"

namespace hotrapfs::fuse {

// Decides which threads read the device. Thread-safe.
//
// Followers sleep on an epoll set in which the device is armed only while nobody leads. So a
// request costs no wake-up while there is a leader, and a leader that resigns to wait for a disk
// wakes nobody unless another request does arrive meanwhile.
//
// A timer in the same set ticks while there are leaders. The follower that it wakes deposes them
// if they are all stuck, and joins them if PlanStaffing asks for more. While the plan is crowded
// the device blocks, so that leaders sleep in Read; if they stay there, the timer stops.
class Leadership {
 public:
  // A leader's title, void once the leaders have been deposed.
  enum class Term : uint64_t { kNone = 0 };

  // Sets whether `device` blocks, now and later.
  static Result<std::unique_ptr<Leadership>> Create(int device, unsigned cores,
                                                    std::chrono::microseconds tick);

  // Sleeps until this thread is to lead. Gives kNone after End, and at `deadline`.
  using Clock = std::chrono::steady_clock;
  Term Follow(Clock::time_point deadline);
  // Leads if there are fewer leaders than planned.
  Term TryLead();
  bool Holds(Term term) const { return term == term_.load(std::memory_order_relaxed); }
  bool shared() const { return leaders_.load(std::memory_order_relaxed) > 1; }
  Staffing plan() const { return plan_.load(std::memory_order_relaxed); }
  // Does nothing with a void term.
  void Resign(Term term);

  // read(2) of the device, for a leader.
  ssize_t Read(std::span<char> room);
  void NoteCaller(Caller caller) { callers_.Note(caller); }

  // Sends every follower home, now and later. Safe in a signal handler.
  void End();
  bool ended() const { return ended_.load(); }
  // Waits for End. From then on Read does not sleep, though one that does needs a signal.
  void AwaitEnd();

 private:
  Leadership(int device, unsigned cores, std::chrono::microseconds tick);

  static void Raise(std::atomic<bool>& flag) {
    if (!flag.load(std::memory_order_relaxed)) flag.store(true, std::memory_order_relaxed);
  }

  bool AnyoneReads() const;
  Term OnTick();
  // These need mutex_.
  void Replan(bool backlog);
  Term Appoint();
  void WatchDevice(bool watch);
  void ScheduleTick();

  const int device_;
  const unsigned cores_;
  const std::chrono::microseconds tick_;
  const UniqueFd epoll_;
  const UniqueFd timer_;
  const UniqueFd end_event_;

  std::atomic<bool> ended_ = false;
  std::atomic<bool> took_request_ = false;  // since the last tick
  std::atomic<bool> found_empty_ = false;
  CallerCensus callers_;
  PerThread<std::atomic<unsigned>> readers_;  // threads in Read

  std::mutex mutex_;  // held to change what follows
  std::atomic<Term> term_ = Term{1};
  std::atomic<unsigned> leaders_ = 0;
  std::atomic<Staffing> plan_ = Staffing{};
  Clock::time_point last_backlog_;
  std::atomic<bool> ticking_ = false;
  bool watching_ = true;  // the device is in the epoll set
};

}  // namespace hotrapfs::fuse
