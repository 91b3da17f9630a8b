#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tools/bench/load/figures.h"

namespace hotrapfs::bench {

struct StoreSpec {
  std::string fast_directory;
  std::string slow_directory;
  uint64_t fast_size_bytes = 0;
  uint64_t cache_bytes = 0;
  uint64_t record_bytes = 0;
  std::vector<std::string> techniques_off;  // members of tiering::Techniques
};

// What the benchmark asks of each system. Keys count up from 0 in order of writing, and each
// record holds the ThreadContent of its key. Writes are logged but not synced. Thread-safe.
class RecordStore {
 public:
  virtual ~RecordStore() = default;

  // Fills an empty store with this many records.
  virtual void Load(uint64_t records) = 0;
  // Only keys that were loaded are read or updated.
  virtual void Read(uint64_t key, std::span<char> out) = 0;
  virtual void Update(uint64_t key) = 0;
  // Adds records under the next keys.
  virtual void Insert(uint64_t records) = 0;
  // Waits until background work has caught up.
  virtual void Settle() = 0;

  // Whether reads change what is on which disk, so that warming up needs all of them.
  virtual bool learns_from_reads() const = 0;
  // The system's own counters, since it was opened.
  virtual void AddCounters(Figures& figures) const = 0;
};

std::unique_ptr<RecordStore> OpenEngine(const StoreSpec& spec);
// Stock RocksDB: across both directories, or with all its data in the fast one.
std::unique_ptr<RecordStore> OpenRocksDb(const StoreSpec& spec, bool tiered);

}  // namespace hotrapfs::bench
