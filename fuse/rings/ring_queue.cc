#include "fuse/rings/ring_queue.h"

#include <sys/eventfd.h>

#include <algorithm>
#include <new>
#include <utility>

#include "base/blocking.h"
#include "base/log.h"
#include "fuse/loop/cpu_pinning.h"

namespace hotrapfs::fuse {
namespace {

// A worker keeps its entry if at most this many are in hand. Further requests cost two more thread
// switches each, which matters little by then: most of those in hand are waiting for a disk.
constexpr unsigned kMostKeptEntries = 8;
// After this long without a request, a worker frees the memory of large messages, or ends if it has
// no entry.
constexpr std::chrono::seconds kIdleTime{1};
// Binding costs about as much as two requests, so it is done only after this many without a wait.
constexpr unsigned kRequestsBeforeBinding = 16;

}  // namespace

// Answers requests. It is bound to the callers' core while none of them makes it wait.
class RingQueue::Worker final : public BlockingObserver {
 public:
  explicit Worker(RingQueue& queue) : queue_(queue), slot_(queue.context_.tracker.Add()) {}
  ~Worker() { queue_.context_.tracker.Remove(slot_); }

  void Run() {
    while ((entry_ = queue_.AwaitHandOver()) != nullptr) {
      do {
        Answer();
      } while (entry_ != nullptr && CommitAndFetch());
    }
  }

  // For a thread that cannot keep an entry.
  void AnswerOnce(RingEntry& entry) {
    entry_ = &entry;
    Answer();
    GiveBack();
  }

  void OnAboutToBlock(Wait wait) override {
    next_read_is_brief_ = wait == Wait::kBrief;
    if (next_read_is_brief_) return;
    binding_.reset();
    unbroken_requests_ = 0;
    // What a handler waits for after its reply may depend on that reply.
    if (reply_ && reply_->taken()) GiveBack();
  }

  std::optional<ssize_t> OnRead(int fd, std::span<char> out, uint64_t offset) override {
    if (!std::exchange(next_read_is_brief_, false) || ring_ == nullptr) return std::nullopt;
    return ring_->Read(fd, out, offset);
  }

 private:
  void Answer() {
    queue_.context_.handler(entry_->request(), reply_.emplace(*entry_));
    if (!reply_->taken()) {  // DESTROY, whose entry stays out of use
      entry_ = nullptr;
    }
    reply_.reset();
    if (!binding_ && ++unbroken_requests_ == kRequestsBeforeBinding) binding_.emplace(queue_.core_);
  }

  // Returns whether the entry has another request.
  bool CommitAndFetch() {
    if (queue_.in_hand_ > kMostKeptEntries || queue_.stopping_ || !HasRing()) {
      GiveBack();
      return false;
    }
    taken_.clear();
    const auto patience = entry_->large() ? kIdleTime : Ring::kForever;
    if (queue_.Exchange(*ring_, *slot_, {&entry_, 1}, taken_, patience).timed_out) {
      entry_->Trim();
      queue_.Exchange(*ring_, *slot_, {}, taken_, Ring::kForever);
    }
    return !taken_.empty();
  }

  bool HasRing() {
    if (ring_ != nullptr) return true;
    Result<std::unique_ptr<Ring>> ring = Ring::Create(queue_.context_.device, queue_.core_, 1);
    if (!ring.ok()) return false;  // only speed depends on it
    ring_ = std::move(*ring);
    ring_->WakeOn(queue_.stop_event_.get());
    return true;
  }

  void GiveBack() {
    if (entry_ != nullptr) queue_.GiveBack(*std::exchange(entry_, nullptr));
  }

  RingQueue& queue_;
  const std::shared_ptr<RequestTracker::Slot> slot_;
  std::unique_ptr<Ring> ring_;
  RingEntry* entry_ = nullptr;
  Entries taken_;
  std::optional<RingReply> reply_;
  std::optional<CoreBinding> binding_;
  unsigned unbroken_requests_ = 0;
  bool next_read_is_brief_ = false;
};

RingQueue::RingQueue(const RingContext& context, unsigned core)
    : context_(context),
      core_(core),
      stop_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      dispatcher_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

Result<std::unique_ptr<RingQueue>> RingQueue::Create(const RingContext& context, unsigned core,
                                                     unsigned entries) {
  std::unique_ptr<RingQueue> self(new RingQueue(context, core));
  if (!self->stop_event_.valid() || !self->dispatcher_event_.valid()) {
    return ErrnoError("cannot make an eventfd");
  }
  try {
    self->entries_.resize(entries);
  } catch (const std::bad_alloc&) {
    return Status(ENOMEM, "no address space for the buffers of io_uring");
  }
  RETURN_IF_ERROR(self->dispatcher_.Start([queue = self.get()] { queue->RunDispatcher(); }));
  RETURN_IF_ERROR(self->prepared_.get_future().get());
  return self;
}

RingQueue::~RingQueue() {
  if (!told_to_register_) may_register_.set_value(false);
  Stop();
  workers_.Join();
  workers_ended_ = true;
  WakeDispatcher();
  dispatcher_.Join();
}

Status RingQueue::Register() {
  told_to_register_ = true;
  may_register_.set_value(true);
  return registered_.get_future().get();
}

void RingQueue::Stop() {
  const MutexLock lock(mutex_);
  stopping_ = true;
  handed_over_.NotifyAll();
  eventfd_write(stop_event_.get(), 1);
}

void RingQueue::WakeDispatcher() { eventfd_write(dispatcher_event_.get(), 1); }

void RingQueue::RunDispatcher() {
  const Result<std::unique_ptr<Ring>> made = Ring::Create(context_.device, core_, entries_.size());
  prepared_.set_value(made.status());
  if (!made.ok() || !may_register_.get_future().get()) return;
  Ring& ring = **made;

  const std::shared_ptr<RequestTracker::Slot> slot = context_.tracker.Add();
  for (RingEntry& entry : entries_) ring.Register(entry);
  ring.WakeOn(dispatcher_event_.get());
  WakeDispatcher();  // the kernel refuses at once or not at all, so do not wait
  const int error = Dispatch(ring, *slot);
  registered_.set_value(error == 0 ? Status() : Status(error).In("the kernel refused io_uring"));

  while (!workers_ended_) Dispatch(ring, *slot);
  WakeDispatcher();
  Dispatch(ring, *slot);  // for the last replies
  context_.tracker.Remove(slot);
}

int RingQueue::Dispatch(Ring& ring, RequestTracker::Slot& slot) {
  MutexLock lock(mutex_);
  const Entries answered = std::exchange(given_back_, {});
  lock.Unlock();
  Entries taken;
  const Ring::Completions found = Exchange(ring, slot, answered, taken, Ring::kForever);
  if (found.woken) {
    eventfd_t ignored = 0;
    eventfd_read(dispatcher_event_.get(), &ignored);
    ring.WakeOn(dispatcher_event_.get());
  }
  for (RingEntry* entry : taken) {
    // Without threads the queue is slow, but it moves.
    if (!HandOver(*entry)) Worker(*this).AnswerOnce(*entry);
  }
  return found.error;
}

bool RingQueue::HandOver(RingEntry& entry) {
  const MutexLock lock(mutex_);
  if (stopping_) {  // it fails with the connection, as those that are left in the device do
    if (entry.is_writeback()) context_.tracker.Release();
    return true;
  }
  if (idle_workers_ > waiting_.size()) {
    handed_over_.NotifyOne();
  } else if (!workers_.Start([this] { Worker(*this).Run(); }).ok()) {
    return false;
  }
  waiting_.push_back(&entry);
  return true;
}

RingEntry* RingQueue::AwaitHandOver() {
  const auto deadline = std::chrono::steady_clock::now() + kIdleTime;
  const MutexLock lock(mutex_);
  ++idle_workers_;
  while (waiting_.empty() && !stopping_ && std::chrono::steady_clock::now() < deadline) {
    handed_over_.WaitUntil(mutex_, deadline);
  }
  --idle_workers_;
  if (waiting_.empty()) return nullptr;
  RingEntry* const entry = waiting_.front();
  waiting_.pop_front();
  return entry;
}

void RingQueue::GiveBack(RingEntry& entry) {
  MutexLock lock(mutex_);
  given_back_.push_back(&entry);
  const bool first = given_back_.size() == 1;
  lock.Unlock();
  if (first) WakeDispatcher();
}

Ring::Completions RingQueue::Exchange(Ring& ring, RequestTracker::Slot& slot,
                                      std::span<RingEntry* const> answered, Entries& taken,
                                      std::chrono::seconds patience) {
  slot.BeginRead();
  for (RingEntry* entry : answered) {
    --in_hand_;
    if (entry->is_writeback()) context_.tracker.Release();
    ring.Commit(*entry);
  }
  const Ring::Completions found = ring.Await(patience, [&](RingEntry& entry) {
    ++in_hand_;
    if (entry.is_writeback()) context_.tracker.Hold();
    taken.push_back(&entry);
  });
  slot.EndRead(/*tracked=*/false);
  if (found.error != 0 && found.error != ENOTCONN && found.error != ECONNABORTED) {
    log::Error("io_uring of core {}: {}", core_, Status(found.error).message());
  }
  return found;
}

}  // namespace hotrapfs::fuse
