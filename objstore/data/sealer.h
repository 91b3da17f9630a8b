#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "base/backoff.h"
#include "base/worker.h"
#include "objstore/data/seal_batch.h"

namespace hotrapfs::objstore {

// Decides when written data is sealed into objects: in the background, once it is old or there is
// enough of it, and for callers that need it in the rows. Data whose seal fails stays dirty, and is
// tried again. Thread-safe.
class Sealer {
 public:
  explicit Sealer(const SealContext& context) : context_(context) {}

  void Start();
  void Stop() { worker_.Stop(); }

  // Call after each write.
  void NoteWrite();
  // Has the background thread look at the budget now.
  void Wake() { worker_.Wake(); }

  // These commit every write that came before the call. Hold no Edit.
  Status Seal(InodeId id);
  Status SealAll();

 private:
  using Clock = Worker::Clock;
  using FileList = std::vector<DirtyFiles::Listed>;
  static constexpr Clock::time_point kNever = Clock::time_point::max();

  Worker::Delay Step();
  Status SealInBackground();
  Status SealOrFail(FileList files);
  Status SealCompletely(FileList files, Unsealable& unsealable);
  // One pass over the files, in as many batches as it takes. Returns those that were hindered.
  Result<FileList> SealOnce(const FileList& files, ClaimRequest request, Unsealable& unsealable);
  void SetDeadline(Clock::time_point written);

  const SealContext context_;
  // Held by whoever claims several files, since two of them could wait for each other.
  std::mutex many_files_mutex_;
  std::atomic<Clock::time_point> deadline_ = kNever;  // of the oldest write that no pass has seen
  // The background thread's own.
  Backoff backoff_{std::chrono::seconds(5)};
  bool damage_logged_ = false;
  Worker worker_;
};

}  // namespace hotrapfs::objstore
