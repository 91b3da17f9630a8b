#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>
#include <deque>
#include <list>
#include <memory>
#include <mutex>

#include "base/counter.h"
#include "base/worker.h"
#include "tiering/catalog/catalog.h"
#include "tiering/read/sweep_detector.h"

namespace hotrapfs::tiering {

// Serves sweeps over one tier from large windows of its tables. A window is fetched whole when a
// local read lands in it, which suits a directory read in any order; once neighbouring windows are
// in use, the next ones are fetched in the background. Memory is bounded, and given back when
// idle. If windows stop paying for themselves, only reads in order get them. Thread-safe.
class ReadAhead {
 public:
  using FileRef = std::shared_ptr<const TableFile>;

  ReadAhead(Tier tier, const Catalog& catalog);

  // Passes those bytes of the file to `use`, or returns false if the caller must read them.
  bool Serve(const FileRef& file, uint64_t offset, uint64_t size, const Reading& reading,
             absl::FunctionRef<void(std::string_view)> use);

  uint64_t fetched_bytes() const { return fetched_bytes_.value(); }

 private:
  using Lock = std::unique_lock<std::mutex>;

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

  WindowRef Find(uint64_t table, uint64_t position) const;
  WindowRef Add(const FileRef& file, uint64_t position);
  bool MayFetch(const Reading& reading);
  bool Await(Lock& lock, Window& window);
  void Fetch(Lock& lock, Window& window);
  void QueueAfter(FileRef file, uint64_t position);
  FileRef NextFile(const TableFile& file) const;
  Worker::Delay Step();

  const Tier tier_;
  const Catalog& catalog_;
  std::mutex mutex_;
  std::condition_variable fetched_;
  std::list<WindowRef> windows_;  // most recently used first
  std::deque<WindowRef> queue_;
  double credit_ = 0;  // in reads saved
  bool used_lately_ = false;
  Worker::Clock::time_point expiry_;
  Counter fetched_bytes_;
  Worker worker_;
};

}  // namespace hotrapfs::tiering
