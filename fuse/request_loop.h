#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <span>
#include <thread>

#include "base/status.h"
#include "base/units.h"
#include "fuse/leadership.h"
#include "fuse/poll_policy.h"
#include "fuse/seats.h"

namespace hotrapfs::fuse {

// Each request that waits for a disk holds a thread.
inline constexpr unsigned kMaxThreads = 1024;

struct LoopOptions {
  size_t buffer_bytes = kMiB + 4 * kKiB;
  unsigned max_threads = kMaxThreads;
  unsigned cores = UsableCores();
  // Long enough for a caller to wake and send its next request, which then finds us awake.
  std::chrono::microseconds poll{60};
  // A leader that blocks unannounced holds others up for between one and two of these.
  std::chrono::microseconds tick{2000};
  // A thread that has not been needed for this long ends, unless it is one of the last two.
  std::chrono::milliseconds linger{1000};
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
  bool stopping() const { return stopping_ || leadership_->ended(); }

  // Runs `wait`, which cannot finish unless other requests are served, and puts off a Stop until it
  // has. Once the loop is stopping it does not run it.
  void ServeDuring(absl::FunctionRef<void()> wait);

  unsigned threads() const { return thread_count_; }

 private:
  class Server;
  struct alignas(64) Member {
    std::thread thread;
    std::atomic<bool> receiving = false;  // and so perhaps asleep in the device
  };
  using Threads = std::list<Member>;

  RequestLoop(Handler handler, const LoopOptions& options, std::unique_ptr<Leadership> leadership);

  Status AddThread();
  void RunThread(Threads::iterator self, std::unique_ptr<Server> server);
  // Gives kNone if the thread is to end.
  Leadership::Term AwaitTurn(Server& server);
  void Fail(const Status& failure);

  const Handler handler_;
  const LoopOptions options_;
  const std::unique_ptr<Leadership> leadership_;
  PollPolicy poll_policy_;
  Seats seats_;
  std::atomic<bool> stopping_ = false;
  std::atomic<unsigned> dependents_ = 0;  // calls of ServeDuring
  std::atomic<unsigned> followers_ = 0;
  std::atomic<unsigned> thread_count_ = 0;
  std::atomic<unsigned> large_buffers_ = 0;     // that threads keep between requests
  std::atomic<bool> short_of_threads_ = false;  // the last attempt to start one failed
  std::atomic<bool> warned_of_threads_ = false;

  std::mutex mutex_;  // guards what follows
  std::condition_variable all_ended_;
  Threads threads_;
  std::thread last_ended_;  // joined by the next thread to end, or by Run
  Status outcome_;
};

}  // namespace hotrapfs::fuse
