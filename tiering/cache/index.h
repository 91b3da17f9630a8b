#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "tiering/cache/cache_key.h"

namespace hotrapfs::tiering::cache {

// The part of an entry that an index uses.
struct IndexNode {
  explicit IndexNode(const Key& node_key) : key(node_key) {}

  std::atomic<IndexNode*> next = nullptr;
  const Key key;
  std::atomic<uint8_t> samples = 0;  // hits while its ring was being sampled
};

// Finds nodes by key, and grows with their number. It owns none of them. Thread-safe.
class Index {
 public:
  // Takes memory that readers may still be in, to free() after an RCU grace period.
  using Retire = std::function<void(void* memory, uint64_t bytes)>;

  virtual ~Index() = default;

  // Call it inside an rcu::ReadSection, or while nothing changes the index.
  virtual IndexNode* Find(const Key& key) = 0;
  // Returns the node that had the same key, if any; no reader finds the key absent in between.
  // Nodes that leave the index must stay as they are for a grace period.
  virtual IndexNode* Put(IndexNode* node) = 0;
  // The node must be in the index.
  virtual void Remove(IndexNode* node) = 0;

  // Memory in use, without the nodes, and how much the next Put may add to it.
  virtual uint64_t bytes() const = 0;
  virtual uint64_t growth_bytes() const = 0;
};

// The table doubles when it has this many nodes for each bucket. HotRing's eight would save 7 to 9
// bytes an entry, but is slower on every load of tools/ring_bench.
inline constexpr uint64_t kDefaultMaxLoad = 1;

// The index that the cache uses. tools/ring_bench compares it with others.
std::unique_ptr<Index> MakeRingIndex(Index::Retire retire, uint64_t max_load = kDefaultMaxLoad);

}  // namespace hotrapfs::tiering::cache
