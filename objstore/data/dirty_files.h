#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <map>
#include <optional>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/status.h"
#include "objstore/basics/striped.h"
#include "objstore/data/piece.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// How a file's unsealed writes change its attributes.
struct DirtySummary {
  uint64_t end = 0;  // of the last piece
  uint64_t bytes = 0;
  // The time of the last write. Unset once the row has it, or has an mtime that was set later.
  std::optional<Timestamp> written;

  void ApplyTo(Attributes& attributes) const;
};

// One seal's exclusive right to store a file's dirty pieces in [first, limit). A file has at most
// one valid lease. Reads and writes go on meanwhile. It does not expire with time, but it becomes
// invalid if the file's pieces are discarded, or if another seal preempts it.
struct SealLease {
  InodeId id{};
  uint64_t ticket = 0;  // higher than the pieces' sequences, lower than those of later writes
  uint64_t first = 0;
  uint64_t limit = 0;
  Pieces pieces;
  uint64_t bytes = 0;
  uint64_t chunks = 0;
};

struct LeaseRequest {
  uint64_t first = 0;  // the start of a chunk
  // A lease ends with the chunk that reaches either of these.
  uint64_t max_bytes = 0;
  uint64_t max_chunks = 0;
  // Leave out the partial last chunk of a file that is being extended right now.
  bool hold_back_tail = false;
  // If the lease is small, a seal of this file alone may take it over rather than wait.
  bool preemptible = false;
};

// The written data that has not been sealed yet, for each file. A reader must look here before it
// looks at the rows: a seal commits the rows and then drops the pieces, so the other order could
// miss the data in both places. Thread-safe.
class DirtyFiles {
 public:
  struct Listed {
    InodeId parent{};
    InodeId id{};
    uint64_t end = 0;
  };

  explicit DirtyFiles(const Clock& clock) : clock_(clock) {}

  // Adds the pieces, which replace any older bytes that they overlap.
  void Write(const Inode& file, Pieces pieces);

  DirtySummary Summarize(InodeId id);
  // Also copies out the pieces in [first, limit).
  DirtySummary Snapshot(InodeId id, uint64_t first, uint64_t limit, Pieces* pieces);
  // By directory, then by inode.
  std::vector<Listed> List();

  // Drops all of a file's pieces, and makes any lease on them invalid.
  void Discard(InodeId id);
  // The row now has this write's time, or one that was set after it.
  void ClearWriteTime(InodeId id, Timestamp written);

  // Waits for the file's current lease to end, unless it can be preempted. Returns nothing if no
  // pieces match the request.
  Result<std::optional<SealLease>> Lease(InodeId id, const LeaseRequest& request);
  // Ask while holding the Edit that will store the pieces, so that the answer stays true.
  bool IsValid(const SealLease& lease);
  // Drops the leased pieces, which have been committed by an Edit that the caller still holds.
  void DropSealed(const SealLease& lease);
  // Ends a lease, whether or not its pieces were sealed.
  void Release(const SealLease& lease);

  uint64_t bytes() const { return bytes_; }
  uint64_t pinned_bytes() const { return pinned_bytes_; }

 private:
  using PieceMap = std::map<uint64_t, Piece>;  // by offset

  struct File {
    InodeId parent{};
    bool pinned = false;
    PieceMap pieces;  // never empty
    uint64_t bytes = 0;
    std::optional<Timestamp> written;
    uint64_t ticket = 0;  // of the valid lease; zero if there is none
    bool lease_preemptible = false;

    uint64_t end() const { return pieces.rbegin()->second.end(); }
  };

  struct Stripe {
    Mutex mutex;
    CondVar released;
    absl::flat_hash_map<InodeId, File> files GUARDED_BY(mutex);
    uint64_t last_sequence GUARDED_BY(mutex) = 0;  // the source of sequences and tickets

    File* Find(InodeId id) REQUIRES(mutex);
  };

  // The caller holds the mutex of the file's stripe.
  void Insert(File& file, Piece piece);
  void Account(File& file, int64_t change);

  const Clock& clock_;
  Striped<Stripe> stripes_;
  std::atomic<uint64_t> bytes_ = 0;
  std::atomic<uint64_t> pinned_bytes_ = 0;
};

}  // namespace hotrapfs::objstore
