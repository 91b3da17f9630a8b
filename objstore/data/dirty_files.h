#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "objstore/basics/striped.h"
#include "objstore/data/piece.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// How a file's unsealed writes change its attributes.
struct DirtySummary {
  uint64_t end = 0;  // of the last piece
  uint64_t bytes = 0;
  std::optional<Timestamp> written;  // unless the row has it, or a later explicit mtime

  void ApplyTo(Attributes& attributes) const;
};

// The pieces of a file in [first, limit), while one seal is storing them.
struct Claim {
  InodeId id{};
  uint64_t ticket = 0;  // higher than the pieces' sequences, lower than those of later writes
  uint64_t first = 0;
  uint64_t limit = 0;
  Pieces pieces;
  uint64_t bytes = 0;
  uint64_t chunks = 0;
};

struct ClaimRequest {
  uint64_t first = 0;  // the start of a chunk
  // A claim ends with the chunk that reaches either of these.
  uint64_t max_bytes = 0;
  uint64_t max_chunks = 0;
  // Leave out the partial last chunk of a file that is being extended right now.
  bool hold_back_tail = false;
  // If the claim is small, a seal of this file alone may take it over rather than wait.
  bool yielding = false;
};

// The writes that are not in the rows yet, as an overlay for each file. Whoever looks at both must
// look here first: a seal commits the rows, then retires the pieces. Thread-safe.
class DirtyFiles {
 public:
  struct Listed {
    InodeId parent{};
    InodeId id{};
    uint64_t end = 0;
  };

  void Write(const Inode& file, Pieces pieces);

  DirtySummary Summarize(InodeId id);
  // Also copies out the pieces in [first, limit).
  DirtySummary Snapshot(InodeId id, uint64_t first, uint64_t limit, Pieces* pieces);
  // By directory, then by inode.
  std::vector<Listed> List();

  // Drops all of a file's pieces, and voids any claim on them.
  void Discard(InodeId id);
  // The row now has this write's time, or one that was set after it.
  void ClearWriteTime(InodeId id, Timestamp written);

  // Waits until no other claim on the file stands. Nothing if there are no such pieces.
  std::optional<Claim> Take(InodeId id, const ClaimRequest& request);
  // Whether the claim still stands. Ask while holding the Edit that will store it.
  bool Stands(const Claim& claim);
  // Drops the claimed pieces, which have been committed by an Edit that the caller still holds.
  void Retire(const Claim& claim);
  // Ends a claim, retired or not.
  void Release(const Claim& claim);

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
    uint64_t ticket = 0;  // of the claim that stands, if any
    bool claim_yields = false;

    uint64_t end() const { return pieces.rbegin()->second.end(); }
  };

  struct Stripe {
    std::mutex mutex;
    std::condition_variable released;
    absl::flat_hash_map<InodeId, File> files;
    uint64_t clock = 0;  // the source of sequences and tickets

    File* Find(InodeId id);
  };

  void Insert(File& file, Piece piece);
  void Account(File& file, int64_t change);

  Striped<Stripe> stripes_;
  std::atomic<uint64_t> bytes_ = 0;
  std::atomic<uint64_t> pinned_bytes_ = 0;
};

}  // namespace hotrapfs::objstore
