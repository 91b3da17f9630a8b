#pragma once

#include <absl/container/btree_map.h>

#include <cstdint>

#include "base/id_set.h"
#include "ralt/ralt.h"

namespace hotrapfs::ralt {

// A set of keys, exactly, and their bytes for each span of neighbouring keys. Within a span every
// key is taken to have the mean size. Thread-safe for readers only.
class HotSet {
 public:
  void Add(uint64_t key, uint32_t size_bytes);
  void Remove(uint64_t key);
  void Remove(const IdSet& keys);
  void Shrink() { keys_.Shrink(); }

  const IdSet& keys() const { return keys_; }
  uint64_t count() const { return count_; }
  uint64_t bytes() const { return bytes_; }
  uint64_t BytesWithin(uint64_t first, uint64_t limit) const;
  // Of a key in the set.
  uint32_t EstimateSize(uint64_t key) const;
  uint64_t MemoryBytes() const;

 private:
  struct Span {
    uint64_t bytes : 48 = 0;
    uint64_t count : 16 = 0;
  };

  IdSet keys_;
  absl::btree_map<uint64_t, Span> spans_;  // by first key; none is empty
  uint64_t count_ = 0;
  uint64_t bytes_ = 0;
};

// The keys that are not cold.
struct AdmittedKeys {
  Heat HeatOf(uint64_t key) const;
  IdSet Keys() const { return hot.keys() | on_trial.keys(); }
  uint64_t bytes() const { return hot.bytes() + on_trial.bytes(); }

  // `heat` must be at least what the key has.
  void Raise(uint64_t key, uint32_t size_bytes, Heat heat);
  void Remove(const IdSet& keys);
  void Shrink();

  HotSet hot;
  HotSet on_trial;
};

}  // namespace hotrapfs::ralt
