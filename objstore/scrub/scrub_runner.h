#pragma once

#include <atomic>
#include <optional>

#include "base/backoff.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/scrub_report.h"
#include "objstore/data/damage_log.h"

namespace hotrapfs::objstore {

// Takes the engine's online scrub from step to step, on request or when one is due, and at the end
// names the files that use lost objects. Thread-safe.
class ScrubRunner {
 public:
  ScrubRunner(RowStore& rows, DamageLog& damage) : rows_(rows), damage_(damage) {}
  ~ScrubRunner() { Stop(); }

  // Starts and stops the thread that scrubs by itself.
  void Start();
  void Stop();

  // Finishes the scrub under way, or does a new one. Callers that overlap share it.
  Result<ScrubReport> Run(Progress progress);

 private:
  Worker::Delay RunIfDue();
  // Does one step. After the last one, `last_report_` is new.
  Status Advance(Progress progress) REQUIRES(mutex_);

  RowStore& rows_;
  DamageLog& damage_;
  std::atomic<bool> stopping_ = false;
  std::atomic<int> callers_ = 0;  // the thread leaves the work to them
  std::atomic<uint64_t> finished_ = 0;

  Mutex mutex_;  // held for each step
  ScrubReport last_report_ GUARDED_BY(mutex_);
  Backoff backoff_ GUARDED_BY(mutex_){std::chrono::hours(6), rows_.clock()};
  Worker worker_{rows_.clock()};
};

}  // namespace hotrapfs::objstore
