#include "fuse/loop/leadership.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <algorithm>

namespace hotrapfs::fuse {
namespace {

// How long a backlog counts as recent. Handing over brief waits removes the backlog, so without
// this delay the plan would switch back and forth at every tick.
constexpr int kTicksOfBacklog = 25;

bool SetInterest(int epoll, int operation, int fd, uint32_t events) {
  epoll_event event{.events = events, .data = {.fd = fd}};
  return epoll_ctl(epoll, operation, fd, &event) == 0;
}

bool SetBlocking(int fd, bool blocking) {
  const int flags = fcntl(fd, F_GETFL);
  return flags >= 0 && fcntl(fd, F_SETFL, blocking ? flags & ~O_NONBLOCK : flags | O_NONBLOCK) == 0;
}

bool AwaitInput(int fd, int timeout_milliseconds) {
  pollfd wanted{.fd = fd, .events = POLLIN};
  return poll(&wanted, 1, timeout_milliseconds) > 0;
}

int MillisecondsUntil(Leadership::Clock::time_point deadline) {
  if (deadline == Leadership::Clock::time_point::max()) return -1;
  const auto left = deadline - Leadership::Clock::now();
  return std::max<int>(0, std::chrono::ceil<std::chrono::milliseconds>(left).count());
}

}  // namespace

Leadership::Leadership(int device, unsigned cores, std::chrono::microseconds tick)
    : device_(device),
      cores_(cores),
      tick_(tick),
      epoll_(epoll_create1(EPOLL_CLOEXEC)),
      timer_(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)),
      end_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

Result<std::unique_ptr<Leadership>> Leadership::Create(int device, unsigned cores,
                                                       std::chrono::microseconds tick) {
  std::unique_ptr<Leadership> self(new Leadership(device, cores, tick));
  const int epoll = self->epoll_.get();
  // The end event is level-triggered and never read, so that it wakes every follower in turn.
  if (!self->epoll_.valid() || !self->timer_.valid() || !self->end_event_.valid() ||
      !SetBlocking(device, false) ||
      !SetInterest(epoll, EPOLL_CTL_ADD, device, EPOLLIN | EPOLLONESHOT) ||
      !SetInterest(epoll, EPOLL_CTL_ADD, self->timer_.get(), EPOLLIN | EPOLLET) ||
      !SetInterest(epoll, EPOLL_CTL_ADD, self->end_event_.get(), EPOLLIN)) {
    return ErrnoError("cannot wait for requests");
  }
  return self;
}

Leadership::Term Leadership::Follow(Clock::time_point deadline) {
  while (!ended()) {
    epoll_event event{};
    const int count = epoll_wait(epoll_.get(), &event, 1, MillisecondsUntil(deadline));
    if (count == 0) break;
    if (count < 0 || ended()) continue;
    const Term term = event.data.fd == device_ ? TryLead() : OnTick();
    if (term != Term::kNone) return term;
  }
  return Term::kNone;
}

Leadership::Term Leadership::TryLead() {
  const MutexLock lock(mutex_);
  return leaders_ < plan().leaders ? Appoint() : Term::kNone;
}

void Leadership::Resign(Term term) {
  const MutexLock lock(mutex_);
  if (Holds(term) && --leaders_ == 0) WatchDevice(true);
}

ssize_t Leadership::Read(absl::FunctionRef<ssize_t()> read_device) {
  ++readers_.mine();
  const ssize_t size = read_device();
  const int error = errno;
  --readers_.mine();
  SetFlag(size > 0 ? took_request_ : found_empty_);
  // A blocking read does not tell whether the device was empty, so poll it, until it is found empty
  // in this tick. Polling before the read would see a false backlog: by then, the caller that was
  // just answered has often sent its next request.
  if (plan().blocking_reads && !found_empty_ && !AwaitInput(device_, 0)) SetFlag(found_empty_);
  // OnTick clears ticking_ before it counts the readers, so either it sees this thread reading or
  // this thread sees the timer stopped.
  if (!ticking_) {
    const MutexLock lock(mutex_);
    if (!ticking_) ScheduleTick();
  }
  errno = error;
  return size;
}

void Leadership::AwaitEnd() {
  while (!AwaitInput(end_event_.get(), -1)) continue;
  const MutexLock lock(mutex_);
  SetBlocking(device_, false);
}

void Leadership::End() {
  ended_ = true;
  eventfd_write(end_event_.get(), 1);
}

bool Leadership::AnyoneReads() const {
  bool any = false;
  readers_.ForEach([&](const std::atomic<unsigned>& count) { any |= count > 0; });
  return any;
}

Leadership::Term Leadership::OnTick() {
  const MutexLock lock(mutex_);
  ticking_ = false;
  const bool took_request = took_request_.exchange(false, std::memory_order_relaxed);
  const bool found_empty = found_empty_.exchange(false, std::memory_order_relaxed);
  Replan(took_request && !found_empty);
  if (leaders_ == 0) return watching_ ? Term::kNone : Appoint();
  if (!took_request && !found_empty) {
    if (AnyoneReads()) return Term::kNone;  // idle, not stuck
    term_ = Term{static_cast<uint64_t>(term_.load()) + 1};
    leaders_ = 0;
    WatchDevice(true);
    return Term::kNone;
  }
  ScheduleTick();
  return leaders_ < plan().leaders ? Appoint() : Term::kNone;
}

void Leadership::Replan(bool backlog) {
  const Clock::time_point now = Clock::now();
  if (backlog) last_backlog_ = now;
  const LeaderPlan next =
      PlanLeaders(cores_, leaders_,
                  {.callers = callers_.Count(),
                   .backlog = backlog,
                   .recent_backlog = now - last_backlog_ < kTicksOfBacklog * tick_});
  if (ended() ||
      (next.blocking_reads != plan().blocking_reads && !SetBlocking(device_, next.blocking_reads)))
    return;
  plan_ = next;
}

Leadership::Term Leadership::Appoint() {
  if (leaders_++ == 0) WatchDevice(false);
  if (!ticking_) ScheduleTick();
  return term_;
}

void Leadership::WatchDevice(bool watch) {
  // The entry is removed, not just disabled. The device's wake-ups carry no event mask, so even a
  // disabled entry would wake a follower for each request, which cost a fifth of a round trip.
  if (watch == watching_) return;
  const int operation = watch ? EPOLL_CTL_ADD : EPOLL_CTL_DEL;
  if (SetInterest(epoll_.get(), operation, device_, EPOLLIN | EPOLLONESHOT)) watching_ = watch;
  if (watch && !watching_) ScheduleTick();  // memory is short: followers look at each tick instead
}

void Leadership::ScheduleTick() {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(tick_);
  const itimerspec once{.it_value = {.tv_sec = seconds.count(),
                                     .tv_nsec = std::chrono::nanoseconds(tick_ - seconds).count()}};
  timerfd_settime(timer_.get(), 0, &once, nullptr);
  ticking_ = true;
}

}  // namespace hotrapfs::fuse
