#include "mount/jobs.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <thread>

#include "base/blocking.h"
#include "mount/process_handle.h"

namespace hotrapfs::mount {
namespace {

using JobClock = std::chrono::steady_clock;

constexpr auto kPollWait = std::chrono::milliseconds(100);
constexpr auto kStepInterval = std::chrono::milliseconds(20);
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
    std::unique_lock lock(mutex_);
    last_poll_ = JobClock::now();
    if (!ended_.wait_for(lock, kPollWait, [this] { return result_.has_value(); })) {
      return {.job = id_, .step = step_};
    }
    Reply reply = *result_;
    reply.copied.problems = TakeBatch(problems_);
    reply.job = problems_.empty() ? 0 : id_;
    return reply;
  }

  // Whether it has ended, and nobody is left to take the result.
  bool Abandoned() {
    const std::lock_guard lock(mutex_);
    return result_ && ClientHasGone();
  }

  void Cancel() { cancelled_ = true; }

  void AwaitEnd() {
    std::unique_lock lock(mutex_);
    ended_.wait(lock, [this] { return result_.has_value(); });
  }

 private:
  void Run(const Work& work) {
    pthread_setname_np(pthread_self(), "job");
    Reply reply;
    reply.status = work([this](const objstore::Step& step) { return Report(step); }, reply);
    if (cancelled_ && reply.status.code() == ECANCELED) {
      reply.status = Status(ECANCELED, "stopped by an unmount; mount, and run the command again");
    }
    const std::lock_guard lock(mutex_);
    problems_.swap(reply.copied.problems);
    result_ = std::move(reply);
    ended_.notify_all();
  }

  bool Report(const objstore::Step& step) {
    const JobClock::time_point now = JobClock::now();
    const std::lock_guard lock(mutex_);
    if (now >= next_step_) {
      next_step_ = now + kStepInterval;
      step_ = {std::string(step.stage), step.unit, step.done, step.total};
      if (ClientHasGone()) cancelled_ = true;
    }
    return !cancelled_;
  }

  bool ClientHasGone() const {
    return client_.valid() ? client_.Exited() : JobClock::now() - last_poll_ > kUnseenClientLease;
  }

  const uint64_t id_;
  const ProcessHandle client_;
  std::atomic<bool> cancelled_ = false;

  std::mutex mutex_;  // guards all below
  std::condition_variable ended_;
  JobClock::time_point last_poll_ = JobClock::now();
  JobClock::time_point next_step_;
  JobStep step_;
  std::optional<Reply> result_;
  std::vector<std::string> problems_;  // of the result, and not sent yet

  std::jthread thread_;  // last, so that it is joined before the rest goes
};

Result<Reply> Jobs::Start(pid_t client, Work work) {
  uint64_t id = 0;
  {
    const std::lock_guard lock(mutex_);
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
  std::unique_lock lock(mutex_);
  const auto found = jobs_.find(id);
  if (found == jobs_.end()) {
    return Status(ESRCH, "the daemon gave up waiting for this command; run it again");
  }
  const std::shared_ptr<Job> job = found->second;
  lock.unlock();
  Reply reply = job->Await();
  lock.lock();
  if (reply.job == 0) jobs_.erase(id);
  return reply;
}

void Jobs::Shutdown() {
  std::unique_lock lock(mutex_);
  shut_down_ = true;
  const auto jobs = jobs_;  // they stay listed, so that their clients hear how they ended
  lock.unlock();
  for (const auto& entry : jobs) entry.second->Cancel();
  for (const auto& entry : jobs) entry.second->AwaitEnd();
}

}  // namespace hotrapfs::mount
