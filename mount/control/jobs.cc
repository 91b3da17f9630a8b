#include "mount/control/jobs.h"

#include <algorithm>
#include <atomic>
#include <thread>

#include "base/blocking.h"
#include "mount/system/process_handle.h"

namespace hotrapfs::mount {
namespace {

using JobClock = std::chrono::steady_clock;

// A client redraws its progress line after each poll, and cannot be killed during one.
constexpr auto kPollWait = std::chrono::milliseconds(100);
// Jobs report every file. Copying the step and checking on the client are done only this often.
constexpr auto kStepInterval = std::chrono::milliseconds(20);
// A client in another pid namespace counts as gone once it has not polled for this long.
constexpr auto kUnseenClientLease = std::chrono::seconds(10);

// Takes from the front of `problems` as many as fit one reply.
std::vector<std::string> TakeBatch(std::vector<std::string>& problems) {
  size_t bytes = 0;
  const auto end = std::find_if(problems.begin(), problems.end(), [&](const std::string& line) {
    bytes += std::min(line.size(), kMaxLineBytes) + sizeof(uint16_t);
    return bytes > kMaxProblemBytes;
  });
  std::vector<std::string> batch(problems.begin(), end);
  problems.erase(problems.begin(), end);
  return batch;
}

}  // namespace

class Jobs::Job {
 public:
  Job(uint64_t id, pid_t client, Work work)
      : id_(id), client_(client), thread_([this, work = std::move(work)] { Run(work); }) {}

  // The progress so far or, once the job has ended, the next part of its result.
  Reply Await() {
    AboutToBlock();
    MutexLock lock(mutex_);
    last_poll_ = JobClock::now();
    const JobClock::time_point deadline = last_poll_ + kPollWait;
    while (!result_ && JobClock::now() < deadline) ended_.WaitUntil(mutex_, deadline);
    if (!result_) return {.job = id_, .step = step_};
    Reply reply = *result_;
    reply.copied.problems = TakeBatch(problems_);
    reply.job = problems_.empty() ? 0 : id_;
    return reply;
  }

  // Whether it has ended, and nobody is left to take the result.
  bool Abandoned() {
    const MutexLock lock(mutex_);
    return result_ && ClientHasGone();
  }

  void Cancel() { cancelled_ = true; }

  void AwaitEnd() {
    MutexLock lock(mutex_);
    while (!result_) ended_.Wait(mutex_);
  }

 private:
  void Run(const Work& work) {
    pthread_setname_np(pthread_self(), "job");
    Reply reply;
    reply.status = work([this](const objstore::Step& step) { return Report(step); }, reply);
    if (cancelled_ && reply.status.code() == ECANCELED) {
      reply.status = Status(ECANCELED, "stopped by an unmount; mount, and run the command again");
    }
    const MutexLock lock(mutex_);
    problems_.swap(reply.copied.problems);
    result_ = std::move(reply);
    ended_.NotifyAll();
  }

  bool Report(const objstore::Step& step) {
    const JobClock::time_point now = JobClock::now();
    const MutexLock lock(mutex_);
    if (now >= next_step_) {
      next_step_ = now + kStepInterval;
      step_ = {std::string(step.stage), step.unit, step.done, step.total};
      if (ClientHasGone()) cancelled_ = true;
    }
    return !cancelled_;
  }

  bool ClientHasGone() const REQUIRES(mutex_) {
    return client_.valid() ? client_.Exited() : JobClock::now() - last_poll_ > kUnseenClientLease;
  }

  const uint64_t id_;
  const ProcessHandle client_;
  std::atomic<bool> cancelled_ = false;

  Mutex mutex_;
  CondVar ended_;
  JobClock::time_point last_poll_ GUARDED_BY(mutex_) = JobClock::now();
  JobClock::time_point next_step_ GUARDED_BY(mutex_);
  JobStep step_ GUARDED_BY(mutex_);
  std::optional<Reply> result_ GUARDED_BY(mutex_);
  std::vector<std::string> problems_ GUARDED_BY(mutex_);  // of the result, and not sent yet

  std::jthread thread_;  // last, so that it is joined before the rest goes
};

Result<Reply> Jobs::Start(pid_t client, Work work) {
  uint64_t id = 0;
  {
    const MutexLock lock(mutex_);
    if (shut_down_) return Status(ESHUTDOWN, "the store is being unmounted");
    std::erase_if(jobs_, [](const auto& entry) { return entry.second->Abandoned(); });
    if (jobs_.size() >= kMaxJobs) {
      return Error(EAGAIN, "{} commands are already running on this mount; try again later",
                   kMaxJobs);
    }
    id = ++last_id_;
    jobs_.emplace(id, std::make_shared<Job>(id, client, std::move(work)));
  }
  return Poll(id);
}

Result<Reply> Jobs::Poll(uint64_t id) {
  MutexLock lock(mutex_);
  const auto found = jobs_.find(id);
  if (found == jobs_.end()) {
    return Status(ESRCH, "the daemon gave up waiting for this command; run it again");
  }
  const std::shared_ptr<Job> job = found->second;
  lock.Unlock();
  Reply reply = job->Await();
  lock.Lock();
  if (reply.job == 0) jobs_.erase(id);
  return reply;
}

void Jobs::Shutdown() {
  MutexLock lock(mutex_);
  shut_down_ = true;
  const auto jobs = jobs_;  // they stay listed, so that their clients hear how they ended
  lock.Unlock();
  for (const auto& entry : jobs) entry.second->Cancel();
  for (const auto& entry : jobs) entry.second->AwaitEnd();
}

}  // namespace hotrapfs::mount
