#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "base/clock.h"
#include "base/id_set.h"

namespace rocksdb {
class Env;
}

namespace hotrapfs::ralt {

struct Options {
  std::string directory;        // made if missing; RALT owns all that is in it
  rocksdb::Env* env = nullptr;  // all I/O goes through it; null for the default
  uint64_t fast_size_bytes = 0;
  const Clock* clock = &Clock::System();  // must outlive RALT
};

enum class Access : uint8_t {
  kFast,    // read from the fast tier
  kSlow,    // read, and the fast tier does not have it
  kProven,  // the caller knows the key to be wanted: it turns hot at once
  kSwept,   // read by a sweep: it counts only if sweeps keep coming back to the key
};

// A key's claim to the fast tier.
enum class Heat {
  kCold,
  kOnTrial,  // worth promoting, but not worth writing again when its table goes
  kHot,      // worth retaining too
};

struct Stats {
  uint64_t accesses = 0;
  uint64_t dropped_accesses = 0;  // the buffer was full, and readers do not wait
  uint64_t hot_keys = 0;
  uint64_t hot_bytes = 0;
  uint64_t hot_limit_bytes = 0;
  uint64_t trial_bytes = 0;
  uint64_t physical_bytes = 0;
  uint64_t physical_limit_bytes = 0;
  uint64_t memory_bytes = 0;  // beyond the fixed buffers
  uint64_t evictions = 0;
  uint64_t resets = 0;  // times that the table was damaged and dropped
};

// The Recent Access Lookup Table: which keys are hot. Thread-safe. It holds only hints, so
// nothing here fails: a table that cannot be read or written is dropped and relearned.
// Ranges are [first, limit).
//
// From Qiu, Yuan, Gao and Zhang, "HotRAP: Hot Record Retention and Promotion for LSM-trees with
// Tiered Storage", USENIX ATC 2025. docs/ralt.md lists the differences.
class Ralt {
 public:
  static std::unique_ptr<Ralt> Open(const Options& options);
  // Saves what was logged.
  virtual ~Ralt() = default;

  // Never waits for a disk or for the background thread, except that kProven is never dropped:
  // if the buffer is full, it drains it first.
  virtual void LogAccess(uint64_t key, uint32_t size_bytes, Access access) = 0;
  // `heir` holds what `predecessor` did, or comes next to it, and gets a copy of its history. If
  // `counts_as_use`, the write also counts as a read. It never waits either.
  virtual void LogHeir(uint64_t heir, uint32_t size_bytes, uint64_t predecessor,
                       bool counts_as_use) = 0;
  // Keeps the key's history for an heir that comes soon after the key has been forgotten.
  virtual void LogBequest(uint64_t key) = 0;
  // Returns once every access logged so far shows in the answers below. That otherwise takes a
  // fraction of a second.
  virtual void Drain() = 0;

  // From memory.
  virtual Heat HeatOf(uint64_t key) const = 0;
  bool IsHot(uint64_t key) const { return HeatOf(key) == Heat::kHot; }
  // Whether a sweep's read of the key would make it hot.
  virtual bool IsSweptOften(uint64_t key) const = 0;
  virtual uint64_t HotBytes(uint64_t first, uint64_t limit) const = 0;  // an estimate
  virtual IdSet HotKeys(uint64_t first, uint64_t limit) const = 0;
  virtual IdSet KeysOnTrial() const = 0;
  // From the disk: the hot keys, and those that were read lately.
  virtual IdSet RecentKeys(uint64_t first, uint64_t limit) = 0;

  // The keys were deleted or evicted by hand. They stop being hot at once, and lose their history.
  virtual void Forget(const IdSet& keys) = 0;
  // The keys have left the fast tier. Those on trial turn cold, and keep their history.
  virtual void EndTrials(const IdSet& keys) = 0;
  // The most that the hot set may take of the fast tier now, and how much data lies on the slow
  // one, which tells how often a key is read twice by mere chance.
  virtual void SetTierSizes(uint64_t hot_capacity_bytes, uint64_t slow_data_bytes) = 0;
  // So much of the fast tier is free, or has long been cold. Until it has been used up, every slow
  // read puts its key on trial.
  virtual void SetSpareBytes(uint64_t bytes) = 0;
  // So much hot data was written again, to make room for promotions. If that adds up to more than
  // a plain cache would write, fewer keys are admitted.
  virtual void NoteRetained(uint64_t bytes) = 0;
  // From memory: how much fast space the next flush or compaction may need beyond what is in use.
  virtual uint64_t DemandBytes() const = 0;

  virtual Stats stats() const = 0;
};

}  // namespace hotrapfs::ralt
