#pragma once

#include <atomic>
#include <vector>

#include "base/backoff.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/data/seal_batch.h"

namespace hotrapfs::objstore {

// Decides when dirty data is sealed, that is, stored as objects by a SealBatch. A background thread
// does it once the data is two seconds old or there is enough for a batch. Callers such as fsync do
// it at once, on their own thread. If a seal fails, the data stays dirty and is tried again.
// Thread-safe.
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
  using FileList = std::vector<DirtyFiles::Listed>;
  static constexpr Instant kNever = Instant::max();
  static constexpr std::chrono::seconds kLongestRetryDelay{5};

  Worker::Delay Step();
  Status SealInBackground();
  Status SealOrFail(FileList files);
  Status SealCompletely(FileList files, Unsealable& unsealable);
  // One pass over the files, in as many batches as it takes. Returns the files that conflicted with
  // another change, and need another pass.
  Result<FileList> SealOnce(const FileList& files, LeaseRequest request, Unsealable& unsealable);
  void SetDeadline(Instant written);

  const SealContext context_;
  const Clock& clock_ = context_.rows.clock();
  // Held by whoever leases several files, since two of them could wait for each other.
  Mutex many_files_mutex_;
  std::atomic<Instant> deadline_ = kNever;  // of the oldest write that no pass has seen
  // The background thread's own.
  Backoff backoff_{kLongestRetryDelay, clock_};
  bool damage_logged_ = false;
  Worker worker_{clock_};
};

}  // namespace hotrapfs::objstore
