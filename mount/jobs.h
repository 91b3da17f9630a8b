#pragma once

#include <sys/types.h>

#include <functional>
#include <map>
#include <memory>
#include <mutex>

#include "mount/control_protocol.h"
#include "objstore/basics/progress.h"

namespace hotrapfs::mount {

// The daemon's long jobs. Each runs on a thread of its own while its client polls, so that the
// client can show progress and can be killed. A job whose client has gone is cancelled.
// Thread-safe.
class Jobs {
 public:
  static constexpr size_t kMaxJobs = 64;

  // Fills in the reply, but for its status, which it returns.
  using Work = std::function<Status(objstore::Progress progress, Reply& reply)>;

  Jobs() = default;
  ~Jobs() { Shutdown(); }

  // Both wait a moment for the job to end, so that a short one takes one round trip. If `client`
  // is not a process that we can see, it counts as gone once it stops polling.
  Result<Reply> Start(pid_t client, Work work);
  Result<Reply> Poll(uint64_t id);

  // Cancels the jobs, waits for them, and refuses new ones.
  void Shutdown();

 private:
  class Job;

  std::mutex mutex_;
  std::map<uint64_t, std::shared_ptr<Job>> jobs_;
  uint64_t last_id_ = 0;
  bool shut_down_ = false;
};

}  // namespace hotrapfs::mount
