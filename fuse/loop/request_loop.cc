#include "fuse/loop/request_loop.h"

#include <poll.h>
#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <csignal>
#include <thread>
#include <utility>

#include "base/blocking.h"
#include "base/log.h"
#include "fuse/loop/leader_lease.h"
#include "fuse/loop/page_buffer.h"

namespace hotrapfs::fuse {
namespace {

using Term = Leadership::Term;
using LoopClock = Leadership::Clock;

// One to take the next request, and one to stand by.
constexpr unsigned kSpareThreads = 2;
// This many threads keep the memory of a large message for the next one, since faulting its pages
// in again takes longer than the write that fills them. The limit bounds that memory to 16 MiB.
constexpr unsigned kMostLargeBuffers = 16;
// With several leaders, each polls for only this fraction of the usual time, so that a surplus
// leader soon resigns.
constexpr int kSharedPollDivisor = 8;
// Under heavy load the device is never empty. But it is first in, first out, and holds one request
// for each waiting thread and a few hundred others, so this many reads take all that it held.
constexpr uint64_t kLongestQueue = 16384;

// Wakes the threads that are in a blocking read of the device. The read restarts, and returns at
// once because the device is non-blocking by now.
void InterruptReads(RequestTracker& tracker) {
  struct sigaction nothing {};
  nothing.sa_handler = [](int /*signal*/) {};
  nothing.sa_flags = SA_RESTART;
  sigaction(SIGURG, &nothing, nullptr);
  tracker.SignalReaders(SIGURG);
}

void AllowReadInterruption() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGURG);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
}

}  // namespace

// What one thread needs to take and answer requests.
class RequestLoop::Reader {
 public:
  explicit Reader(RequestLoop& loop)
      : loop_(loop), leadership_(*loop.leadership_), message_(loop.options_.buffer_bytes) {}
  ~Reader() { Trim(); }
  Reader(const Reader&) = delete;
  Reader& operator=(const Reader&) = delete;

  // Serves until the device falls silent or another thread has taken over.
  void Lead(Term term, RequestTracker::Slot& slot) {
    LeaderLease lease(leadership_, loop_.pinning_, term);
    do {
      const size_t size = Receive(slot);
      if (size == 0) return;
      leadership_.NoteCaller(loop_.handler_(message_.Use(size)));
      loop_.tracker_.Finish(slot);
      if (message_.large() && !keeps_large_buffer_) KeepOrTrim();
      if (loop_.short_of_threads_ && loop_.followers_ == 0) return;  // so that RunThread starts one
    } while (lease.Renew());
  }

  void Trim() {
    message_.Trim();
    if (std::exchange(keeps_large_buffer_, false)) --loop_.large_buffers_;
  }

 private:
  void KeepOrTrim() {
    keeps_large_buffer_ = true;
    if (++loop_.large_buffers_ > kMostLargeBuffers) Trim();
  }

  // The size of the next message, or 0 if none comes soon.
  size_t Receive(RequestTracker::Slot& slot) {
    const std::span<char> room = message_.all();
    auto give_up = LoopClock::time_point::max();
    while (!leadership_.ended()) {
      const ssize_t size = leadership_.Read([&] {
        slot.BeginRead();
        const ssize_t got = read(loop_.device_, room.data(), room.size());
        const auto is_tracked = loop_.options_.is_tracked;
        slot.EndRead(got > 0 && is_tracked != nullptr && is_tracked(room.first(got)));
        return got;
      });
      if (size > 0) return size;
      if (size == 0 || errno == ENODEV || errno == ECONNABORTED) {  // unmounted or aborted
        leadership_.End();
      } else if (errno == EAGAIN) {
        if (!KeepPolling(give_up)) break;
      } else if (errno != EINTR && errno != ENOENT) {  // ENOENT: the request was withdrawn
        loop_.Fail(ErrnoError("cannot read a request from the kernel"));
        // The loop goes on while a call of ServeDuring needs it. Do not spin on the failure.
        if (!leadership_.ended()) std::this_thread::sleep_for(loop_.options_.tick);
      }
    }
    return 0;
  }

  // Call after a read that found nothing. The first call sets `give_up`.
  bool KeepPolling(LoopClock::time_point& give_up) {
    const auto now = LoopClock::now();
    const int divisor = leadership_.shared() ? kSharedPollDivisor : 1;
    give_up = std::min(give_up, now + loop_.options_.poll / divisor);
    if (now >= give_up || !loop_.poll_policy_.ShouldPoll(now)) return false;
    sched_yield();  // the caller that we just woke may be waiting for this core
    loop_.poll_policy_.NoteYield(now, LoopClock::now());
    return true;
  }

  RequestLoop& loop_;
  Leadership& leadership_;
  PageBuffer message_;
  bool keeps_large_buffer_ = false;
};

RequestLoop::RequestLoop(int device, Handler handler, const LoopOptions& options,
                         std::unique_ptr<Leadership> leadership)
    : device_(device),
      handler_(std::move(handler)),
      options_(options),
      leadership_(std::move(leadership)) {}

Result<std::unique_ptr<RequestLoop>> RequestLoop::Create(int device, Handler handler,
                                                         const LoopOptions& options) {
  ASSIGN_OR_RETURN(auto leadership, Leadership::Create(device, options.cores, options.tick));
  return std::unique_ptr<RequestLoop>(
      new RequestLoop(device, std::move(handler), options, std::move(leadership)));
}

Status RequestLoop::Run() {
  RETURN_IF_ERROR(AddThread());
  leadership_->AwaitEnd();
  InterruptReads(tracker_);
  threads_.Join();
  const MutexLock lock(mutex_);
  return outcome_;
}

void RequestLoop::Drain() {
  PageBuffer message(options_.buffer_bytes);
  const std::span<char> room = message.all();
  for (ssize_t size; (size = read(device_, room.data(), room.size())) > 0;)
    handler_(message.Use(size));
}

void RequestLoop::Stop() {
  stopping_ = true;
  if (dependents_ == 0) leadership_->End();
}

void RequestLoop::ServeDuring(absl::FunctionRef<void()> wait) {
  ++dependents_;
  if (!stopping()) {
    AboutToBlock();
    wait();
  }
  --dependents_;
  // In this order: a call that starts once the loop is stopping does not wait.
  if (stopping_ && dependents_ == 0) leadership_->End();
}

void RequestLoop::AwaitTracked() {
  ServeDuring([this] {
    // The kernel queues only so many WRITEs at a time, and one more for each that is answered. So
    // they are all done once a whole round passes without any.
    uint64_t before = 0;
    do {
      before = tracker_.finished();
      AwaitQueueTaken();
      tracker_.AwaitTaken();
      if (tracker_.holds_any()) std::this_thread::sleep_for(RequestTracker::kPollInterval);
    } while (tracker_.holds_any() || tracker_.finished() != before);
  });
}

void RequestLoop::AwaitQueueTaken() {
  const uint64_t enough = tracker_.reads() + kLongestQueue;
  pollfd device{.fd = device_, .events = POLLIN};
  while (poll(&device, 1, 0) != 0 && !leadership_->ended() && tracker_.reads() < enough) {
    std::this_thread::sleep_for(RequestTracker::kPollInterval);
  }
}

Status RequestLoop::AddThread() {
  const MutexLock lock(mutex_);
  if (threads_.size() >= options_.max_threads) return {};
  try {
    return threads_.Start([this, reader = std::make_shared<Reader>(*this)] { RunThread(*reader); });
  } catch (const std::bad_alloc&) {
    return Status(ENOMEM, "no memory for a thread to serve requests");
  }
}

void RequestLoop::RunThread(Reader& reader) {
  AllowReadInterruption();
  const std::shared_ptr<RequestTracker::Slot> slot = tracker_.Add();
  for (Term term = AwaitTurn(reader); term != Term::kNone; term = AwaitTurn(reader)) {
    if (followers_ == 0) {
      const Status added = AddThread();
      short_of_threads_ = !added.ok();
      if (!added.ok() && !warned_of_threads_.exchange(true)) {
        log::Warning("{}; requests may queue behind slow ones", added.message());
      }
    }
    reader.Lead(term, *slot);
  }
  tracker_.Remove(slot);
}

Term RequestLoop::AwaitTurn(Reader& reader) {
  ++followers_;
  Term term = leadership_->Follow(LoopClock::now() + options_.idle_timeout);
  if (term == Term::kNone) {
    for (unsigned count = followers_; count > kSpareThreads;) {
      if (followers_.compare_exchange_weak(count, count - 1)) return Term::kNone;
    }
    reader.Trim();
    term = leadership_->Follow(LoopClock::time_point::max());
  }
  --followers_;
  return term;
}

void RequestLoop::Fail(const Status& failure) {
  const MutexLock lock(mutex_);
  if (outcome_.ok() && dependents_ > 0) log::Error("{}; trying again", failure.message());
  outcome_.Update(failure);
  Stop();
}

}  // namespace hotrapfs::fuse
