#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <set>

#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/data/share_verifier.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Rewrites fragmented chunks as one object each, so that a file which has been overwritten in
// small pieces does not stay slow. It has its own thread, which may wait for the slow disk.
// Thread-safe.
class Consolidator {
 public:
  Consolidator(RowStore& rows, ShareVerifier& verifier) : rows_(rows), verifier_(verifier) {}

  void Start();
  void Stop() { worker_.Stop(); }

  bool IsWorthRewriting(const Attributes& file, const ChunkMap& chunk) const;
  // Does nothing if the queue is full.
  void Queue(ChunkName chunk);
  // Rewrites what is queued, on the caller's thread. It gives up the rest if `proceed` says no.
  void FinishQueued(absl::FunctionRef<bool()> proceed);

 private:
  Worker::Delay Step();
  void RewriteOrLog(ChunkName chunk) REQUIRES(rewrite_mutex_);
  Status Rewrite(InodeId id, uint64_t index);

  RowStore& rows_;
  ShareVerifier& verifier_;
  Mutex rewrite_mutex_;  // taken before mutex_
  bool failing_ GUARDED_BY(rewrite_mutex_) = false;
  Mutex mutex_;
  std::set<ChunkName> queue_ GUARDED_BY(mutex_);
  Worker worker_{rows_.clock()};
};

}  // namespace hotrapfs::objstore
