#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <span>

#include "base/mutex.h"
#include "base/status.h"
#include "base/units.h"
#include "fuse/loop/cpu_pinning.h"
#include "fuse/loop/leadership.h"
#include "fuse/loop/poll_policy.h"
#include "fuse/loop/request_tracker.h"
#include "fuse/loop/thread_group.h"

namespace hotrapfs::fuse {

// Each request that waits for a disk holds a thread.
inline constexpr unsigned kMaxThreads = 1024;

struct LoopOptions {
  size_t buffer_bytes = kMiB + 4 * kKiB;  // the largest write, and its headers
  unsigned max_threads = kMaxThreads;
  unsigned cores = UsableCores();
  // How long a leader polls before it sleeps: enough for a caller to wake and send its next
  // request.
  std::chrono::microseconds poll{60};
  // How often the leaders are planned. One that blocks without calling AboutToBlock() is replaced
  // after one to two ticks.
  std::chrono::microseconds tick{2000};
  // A thread that has not been needed for this long ends, unless it is one of the last two.
  std::chrono::milliseconds idle_timeout{1000};
  // Picks the messages that RequestLoop::AwaitTracked waits for. It must not block.
  bool (*is_tracked)(std::span<const char> message) = nullptr;
};

// Reads messages from a device and runs each on the thread that read it. A handler that calls
// AboutToBlock(), or is simply slow, leaves the device to another thread. An idle loop uses no CPU.
class RequestLoop {
 public:
  // `message` belongs to the calling thread. Returns the sender.
  using Handler = std::function<Caller(std::span<char> message)>;

  // The loop decides whether `device` blocks, and takes SIGURG. `device` must outlive it.
  static Result<std::unique_ptr<RequestLoop>> Create(int device, Handler handler,
                                                     const LoopOptions& options = {});

  // Returns after Stop or the device's end, once every handler has returned. Call it once.
  Status Run();
  // Safe in a signal handler, and before Run.
  void Stop();
  // After Run: serves messages on the calling thread, until the device has none.
  void Drain();
  bool stopping() const { return stopping_ || leadership_->ended(); }

  // Runs `wait`, a call that finishes only if other requests are served. A Stop takes effect only
  // after it has returned. If the loop is already stopping, `wait` is not run.
  void ServeDuring(absl::FunctionRef<void()> wait);
  // Waits, as ServeDuring does, until every tracked message that has been sent is answered. That
  // includes those that the sender holds back until earlier ones are answered.
  void AwaitTracked();

  unsigned threads() const { return threads_.size(); }
  // For AwaitTracked to cover the messages that arrive in other ways.
  RequestTracker& tracker() { return tracker_; }
  uint64_t tracked_count() const { return tracker_.finished(); }

 private:
  class Reader;

  RequestLoop(int device, Handler handler, const LoopOptions& options,
              std::unique_ptr<Leadership> leadership);

  // Waits until the messages that are in the device now have been taken from it.
  void AwaitQueueTaken();
  Status AddThread();
  void RunThread(Reader& reader);
  // Returns kNone if the thread should exit.
  Leadership::Term AwaitTurn(Reader& reader);
  void Fail(const Status& failure);

  const int device_;
  const Handler handler_;
  const LoopOptions options_;
  const std::unique_ptr<Leadership> leadership_;
  PollPolicy poll_policy_;
  CpuPinning pinning_;
  RequestTracker tracker_;
  std::atomic<bool> stopping_ = false;
  std::atomic<unsigned> dependents_ = 0;  // calls of ServeDuring
  std::atomic<unsigned> followers_ = 0;
  std::atomic<unsigned> large_buffers_ = 0;     // that threads keep between requests
  std::atomic<bool> short_of_threads_ = false;  // the last attempt to start one failed
  std::atomic<bool> warned_of_threads_ = false;

  Mutex mutex_;
  Status outcome_ GUARDED_BY(mutex_);
  ThreadGroup threads_{"hotrapfs-serve"};
};

}  // namespace hotrapfs::fuse
