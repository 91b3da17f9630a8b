#pragma once

#include <sys/types.h>

#include <functional>
#include <map>
#include <memory>

#include "base/mutex.h"
#include "mount/control/protocol.h"
#include "objstore/basics/progress.h"

namespace hotrapfs::mount {

// The daemon's long jobs. Each runs on a thread of its own while its client polls, so that the
// client can show progress and can be killed. A job whose client has gone is cancelled.
// Thread-safe.
class Jobs {
 public:
  static constexpr size_t kMaxJobs = 64;

  // Returns the job's status, and fills in the rest of the reply.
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

  Mutex mutex_;
  std::map<uint64_t, std::shared_ptr<Job>> jobs_ GUARDED_BY(mutex_);
  uint64_t last_id_ GUARDED_BY(mutex_) = 0;
  bool shut_down_ GUARDED_BY(mutex_) = false;
};

}  // namespace hotrapfs::mount
