#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "base/clock.h"
#include "base/id_set.h"

namespace hotrapfs::ralt {

// Which keys sweeps come back to. Swept reads are cut into passes, each a set of keys. The latest
// passes are remembered as far as they fit the hot capacity together, however long ago they were.
// A pass that is too large by itself is a backup: it is not remembered, and pushes no other out.
// Does no I/O. For one thread at a time.
class SweepHistory {
 public:
  struct Pass {
    IdSet keys;   // a key is only in the latest pass that read it
    IdSet again;  // those of them that an earlier pass had read too
    uint64_t bytes = 0;
    uint64_t backups_since = 0;
  };
  using Passes = std::deque<Pass>;  // oldest first

  // A key is used often from the read that follows this many passes.
  static constexpr int kOftenPasses = 2;

  explicit SweepHistory(Passes passes = {});

  void SetCapacity(uint64_t bytes) { capacity_bytes_ = bytes; }
  // A read that was not part of a sweep, as far as anyone knew then.
  void NoteRead(uint64_t key, uint32_t size_bytes, Instant now);
  // If this read begins a pass, returns the keys read just before: it takes some reads to tell a
  // sweep, and these were its first.
  std::vector<uint64_t> NoteSwept(uint64_t key, uint32_t size_bytes, Instant now);
  // Whether there has just been a swept read.
  bool Sweeping(Instant now) const;
  // When the pass under way ends, unless it goes on.
  std::optional<Instant> pass_ends_at() const;
  void EndPass();

  // The keys that passes have come back to. None while a backup is under way.
  const IdSet& often() const { return InBackup() ? none_ : again_; }
  // How many passes have read the key, up to kOftenPasses; and the same for a key that takes over.
  int PassesOf(uint64_t key) const;
  void Credit(uint64_t key, uint32_t size_bytes, int passes);
  void Forget(const IdSet& keys);

  const Passes& passes() const { return passes_; }
  // Rises whenever passes() changes.
  uint64_t version() const { return version_; }
  bool InBackup() const { return current_.bytes > capacity_bytes_; }

 private:
  struct Read {
    uint64_t key = 0;
    uint32_t size_bytes = 0;
    Instant time;
  };

  void Add(uint64_t key, uint32_t size_bytes);
  void RemoveFromPasses(const IdSet& keys);
  void Trim();

  uint64_t capacity_bytes_ = 0;
  Passes passes_;
  IdSet swept_;  // the keys of all passes
  IdSet again_;
  const IdSet none_;
  uint64_t version_ = 0;

  Pass current_;
  uint64_t current_count_ = 0;
  Instant last_swept_;
  std::vector<Read> rereads_;  // the latest reads, if the pass under way had them already
  std::deque<Read> lead_in_;
};

}  // namespace hotrapfs::ralt
