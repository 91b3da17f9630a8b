#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

#include "base/backoff.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/data/share_verifier.h"
#include "objstore/data/trim_plan.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Gives back the space of objects that holes, overwrites or truncation have left partly dead, by
// replacing each with one of its live bytes. It works through the trim queue (rows/partial_uses.h)
// in steps of one commit. Its own thread does so only while the slow disk is awake anyway.
// Thread-safe.
class Trimmer {
 public:
  // The background leaves an object alone until it has lost nothing for this long. One that is
  // still being overwritten will soon be dead altogether.
  static constexpr std::chrono::seconds kSettleTime{60};

  Trimmer(RowStore& rows, ShareVerifier& verifier);

  void Start();
  void Stop() { worker_.Stop(); }

  // These use the slow disk, log a failure, and return whether they trimmed anything. Hold no Edit.
  // All that is queued now.
  bool TrimAll() { return TrimNow(UINT64_MAX); }
  // A few steps, for a writer that a full store has refused.
  bool MakeRoom();

 private:
  // One way through the queue.
  struct Pass {
    Duration settle_time{};
    uint64_t next_object = 0;
    uint64_t trimmed_bytes = 0;  // of the old objects
    bool met_any = false;
    bool done = false;
  };
  struct Job;

  Worker::Delay Step();
  bool TrimNow(uint64_t enough_bytes);
  Status Advance(Pass& pass);
  Result<std::vector<ObjectId>> NextQueued(Pass& pass) const;
  Status ReadLiveBytes(Job& job) const;
  Status Commit(std::vector<Job>& jobs, Pass& pass);

  RowStore& rows_;
  ShareVerifier& verifier_;
  Mutex step_mutex_;  // one step at a time
  // Only the background thread uses these two.
  Pass background_{kSettleTime};
  Backoff backoff_{std::chrono::minutes(10), rows_.clock()};
  Worker worker_{rows_.clock()};
};

}  // namespace hotrapfs::objstore
