#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <future>
#include <memory>
#include <span>
#include <vector>

#include "base/mutex.h"
#include "base/status.h"
#include "base/unique_fd.h"
#include "fuse/loop/request_tracker.h"
#include "fuse/loop/thread_group.h"
#include "fuse/rings/ring.h"

namespace hotrapfs::fuse {

// `request` belongs to the calling thread until the handler replies.
using RingHandler = std::function<void(std::span<char> request, RingReply& reply)>;

// What the queues of one mount share.
struct RingContext {
  int device;
  RingHandler handler;
  RequestTracker& tracker;
};

// Serves the requests that callers make on one core. Call it from one thread at a time.
//
// The kernel keeps a stack of free entries, and gives a request to the top one. Only the thread
// that last submitted an entry can receive that request, so a thread that might wait for a disk
// must have no free entry. Hence there are two kinds of thread:
//
// - A worker has one entry. It answers a request, and submits the entry on its own ring, which puts
//   it back on top. So a usual request costs one system call, and never changes thread. Its
//   small reads of the fast disk go on that ring too.
// - The dispatcher has all other entries, and runs no handler. It gets a request only while the
//   workers are busy, and passes that entry to another worker.
//
// A thread cannot safely end while it has a free entry. So the workers of a burst return their
// entries to the dispatcher, and only the last few to finish keep theirs.
class RingQueue {
 public:
  // `entries` is the most requests that are handled at a time. Any more wait in the kernel.
  static Result<std::unique_ptr<RingQueue>> Create(const RingContext& context, unsigned core,
                                                   unsigned entries);
  // Waits for the handlers that are running, and delivers their replies.
  ~RingQueue();

  // Call once INIT has been answered. Requests arrive when all queues have been registered.
  Status Register();
  // Takes no more requests.
  void Stop();

 private:
  class Worker;

  using Entries = std::vector<RingEntry*>;

  RingQueue(const RingContext& context, unsigned core);

  void RunDispatcher();
  // Commits the entries that were given back, waits, and hands over the requests that came. Returns
  // the error of a command that failed, or 0.
  int Dispatch(Ring& ring, RequestTracker::Slot& slot);
  // Returns false if no worker can be started.
  bool HandOver(RingEntry& entry);
  void WakeDispatcher();

  // Commits the `answered` entries, waits, and appends those that have a request to `taken`.
  Ring::Completions Exchange(Ring& ring, RequestTracker::Slot& slot,
                             std::span<RingEntry* const> answered, Entries& taken,
                             std::chrono::seconds patience);

  // For a worker. Returns nullptr if it should end.
  RingEntry* AwaitHandOver();
  void GiveBack(RingEntry& entry);

  const RingContext& context_;
  const unsigned core_;
  std::deque<RingEntry> entries_;
  const UniqueFd stop_event_;
  const UniqueFd dispatcher_event_;
  std::promise<Status> prepared_;
  std::promise<bool> may_register_;
  std::promise<Status> registered_;
  bool told_to_register_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> workers_ended_ = false;
  std::atomic<unsigned> in_hand_ = 0;  // entries that are not with the kernel

  Mutex mutex_;
  CondVar handed_over_;
  std::deque<RingEntry*> waiting_ GUARDED_BY(mutex_);  // for a worker
  Entries given_back_ GUARDED_BY(mutex_);
  unsigned idle_workers_ GUARDED_BY(mutex_) = 0;

  ThreadGroup dispatcher_{"hotrapfs-queue"};
  ThreadGroup workers_{"hotrapfs-ring"};
};

}  // namespace hotrapfs::fuse
