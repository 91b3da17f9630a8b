#include "fuse/loop/request_tracker.h"

#include <fmt/core.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <string>
#include <thread>

namespace hotrapfs::fuse {
namespace {

// A thread that sleeps interruptibly in a read of the device is still waiting for a request. One
// that has been given a request is running, or waits for memory in an uninterruptible sleep.
bool SleepsInterruptibly(pid_t thread) {
  std::ifstream file(fmt::format("/proc/self/task/{}/stat", thread));
  std::string line;
  return !std::getline(file, line) || line.find(") S ") != std::string::npos;
}

}  // namespace

std::shared_ptr<RequestTracker::Slot> RequestTracker::Add() {
  auto slot = std::make_shared<Slot>();
  slot->thread_ = gettid();
  const MutexLock lock(mutex_);
  slots_.push_back(slot);
  return slot;
}

void RequestTracker::Remove(const std::shared_ptr<Slot>& slot) {
  const MutexLock lock(mutex_);
  reads_of_removed_ += slot->reads();
  std::erase(slots_, slot);
}

uint64_t RequestTracker::reads() {
  const MutexLock lock(mutex_);
  uint64_t total = reads_of_removed_;
  for (const std::shared_ptr<Slot>& slot : slots_) total += slot->reads();
  return total;
}

void RequestTracker::Finish(Slot& slot) {
  if ((slot.state_.load(std::memory_order_relaxed) & Slot::kPhaseMask) != Slot::kTracked) return;
  ++finished_;
  slot.SetPhase(Slot::kOther);
}

void RequestTracker::SignalReaders(int signal) {
  const MutexLock lock(mutex_);
  for (const std::shared_ptr<Slot>& slot : slots_) {
    if ((slot->state_ & Slot::kPhaseMask) == Slot::kReading)
      tgkill(getpid(), slot->thread_, signal);
  }
}

void RequestTracker::AwaitTaken() {
  MutexLock lock(mutex_);
  const std::vector<std::shared_ptr<Slot>> slots = slots_;
  lock.Unlock();
  for (const std::shared_ptr<Slot>& slot : slots) {
    const uint64_t this_read = slot->state_ & ~Slot::kPhaseMask;
    while (slot->state_ == this_read + Slot::kReading && !SleepsInterruptibly(slot->thread_)) {
      std::this_thread::sleep_for(kPollInterval);
    }
    while (slot->state_ == this_read + Slot::kTracked) std::this_thread::sleep_for(kPollInterval);
  }
}

}  // namespace hotrapfs::fuse
