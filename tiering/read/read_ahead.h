#pragma once

#include <absl/functional/function_ref.h>

#include <deque>
#include <list>
#include <memory>

#include "base/clock.h"
#include "base/counter.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/catalog/catalog.h"
#include "tiering/read/prefetcher.h"
#include "tiering/read/sweep_detector.h"

namespace hotrapfs::tiering {

// Serves sweeps that nobody has announced from large windows of one tier's tables. A window is
// fetched whole when a local read lands in it, which suits a directory read in any order; once
// neighbouring windows are in use, the next ones are fetched in the background. Memory is bounded,
// and given back when idle. If windows stop paying for themselves, only reads in order get them.
// Thread-safe.
class ReadAhead {
 public:
  using FileRef = std::shared_ptr<const TableFile>;

  // It does not run on into what `announced`, if given, is fetching.
  ReadAhead(Tier tier, const Catalog& catalog, Prefetcher* announced, const Clock& clock);

  // Passes those bytes of the file to `use`, or returns false if the caller must read them.
  bool Serve(const FileRef& file, uint64_t offset, uint64_t size, const ReadPattern& pattern,
             absl::FunctionRef<void(std::string_view)> use);

  // Whether its windows take in the record.
  bool Covers(const StoredRecord& record);

  uint64_t fetched_bytes() const { return fetched_bytes_.value(); }

 private:
  struct Window {
    enum class State { kQueued, kFetching, kReady, kFailed };

    uint64_t table = 0;
    uint64_t position = 0;  // in windows
    State state = State::kQueued;
    FileRef file;     // until it is fetched
    FileBytes bytes;  // constant once ready
    uint64_t served_bytes = 0;
    bool used = false;
  };
  using WindowRef = std::shared_ptr<Window>;

  WindowRef Find(uint64_t table, uint64_t position) const REQUIRES(mutex_);
  WindowRef Add(const FileRef& file, uint64_t position) REQUIRES(mutex_);
  bool MayFetch(const ReadPattern& pattern) REQUIRES(mutex_);
  bool Await(Window& window) REQUIRES(mutex_);
  // Lets go of the lock while it reads.
  void Fetch(Window& window) REQUIRES(mutex_);
  void QueueAfter(FileRef file, uint64_t position) REQUIRES(mutex_);
  FileRef NextFile(const TableFile& file) const;
  Worker::Delay Step();

  const Tier tier_;
  const Catalog& catalog_;
  Prefetcher* const announced_;
  const Clock& clock_;
  Mutex mutex_;
  CondVar fetched_;
  std::list<WindowRef> windows_ GUARDED_BY(mutex_);  // most recently used first
  std::deque<WindowRef> queue_ GUARDED_BY(mutex_);
  double credit_ GUARDED_BY(mutex_) = 0;  // in reads saved
  bool used_lately_ GUARDED_BY(mutex_) = false;
  Instant expiry_ GUARDED_BY(mutex_);
  Counter fetched_bytes_;
  Worker worker_;
};

}  // namespace hotrapfs::tiering
