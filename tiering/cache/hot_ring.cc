// HotRing: each bucket is a ring sorted by key. A search may start anywhere on it, and the order
// tells it when to stop, so the head is free to point at whichever node is read most.
//
// From Chen et al., "HotRing: A Hotspot-Aware In-Memory Key-Value Store", USENIX FAST 2020.

#include <cstdint>
#include <memory>
#include <utility>

#include "base/mutex.h"
#include "tiering/cache/bucket_table.h"
#include "tiering/cache/index.h"

namespace hotrapfs::tiering::cache {
namespace {

class Ring {
 public:
  static IndexNode* Find(Head& head, uintptr_t value, const Key& key, Mutex& writers) {
    IndexNode* const first = NodeOf(value);
    if (first == nullptr) return nullptr;
    IndexNode* node = first;
    while (node->key != key) {
      IndexNode* next = Next(node);
      if (FallsBetween(node->key, key, next->key)) return nullptr;
      node = next;
    }
    if ((value & kSamplesLeft) != 0) {
      Sample(head, value, node, writers);
    } else if (node != first && ++hits_off_head_ % kHitsOffHeadPerRound == 0) {
      head.compare_exchange_strong(value, value | kSamplesLeft);
    }
    return node;
  }

  static IndexNode* Put(Head& head, IndexNode* node) {
    IndexNode* const first = NodeOf(head.load());
    if (first == nullptr) {
      Link(node, node);
      Point(head, node);
      return nullptr;
    }
    IndexNode* before = Predecessor(first, node->key);
    IndexNode* after = Next(before);
    if (after->key != node->key) {
      Link(node, after);
      Link(before, node);
      return nullptr;
    }
    if (after == before) {
      Link(node, node);
    } else {
      Link(node, Next(after));
      Link(before, node);
    }
    if (after == first) Point(head, node);
    return after;
  }

  static void Remove(Head& head, IndexNode* node) {
    IndexNode* after = Next(node);
    if (after == node) return Point(head, nullptr);
    if (NodeOf(head.load()) == node) Point(head, after);
    Link(Predecessor(after, node->key), after);
  }

  static void Split(Head& head, uint64_t upper_hash, Head& lower, Head& upper) {
    IndexNode* const first = NodeOf(head.load());
    if (first == nullptr) return head.store(kBucketMoved);

    IndexNode* greatest = first;
    while (greatest->key < Next(greatest)->key) greatest = Next(greatest);
    IndexNode* const least = Next(greatest);
    if (least->key.hash >= upper_hash || greatest->key.hash < upper_hash) {
      Point(least->key.hash >= upper_hash ? upper : lower, first);
      return head.store(kBucketMoved);
    }

    IndexNode* last_lower = least;
    while (Next(last_lower)->key.hash < upper_hash) last_lower = Next(last_lower);
    IndexNode* const first_upper = Next(last_lower);
    // From its least node a search meets all of its half before it meets a link that changes.
    Point(lower, least);
    Point(upper, first_upper);
    head.store(kBucketMoved);
    Link(last_lower, least);
    Link(greatest, first_upper);
  }

 private:
  // The low bits of a head count down the hits that remain in a round of sampling.
  static constexpr uintptr_t kSamplesLeft = 7;
  // A thread starts a round on every so many hits that were not at the head. Sampling writes to
  // shared memory, and is wasted where no node is hot.
  static constexpr unsigned kHitsOffHeadPerRound = 32;

  static IndexNode* NodeOf(uintptr_t head) {
    return reinterpret_cast<IndexNode*>(head & ~kSamplesLeft);
  }
  static IndexNode* Next(const IndexNode* node) {
    return node->next.load(std::memory_order_acquire);
  }
  static void Link(IndexNode* from, IndexNode* to) {
    from->next.store(to, std::memory_order_release);
  }
  static void Point(Head& head, IndexNode* node) {
    head.store(reinterpret_cast<uintptr_t>(node), std::memory_order_release);
  }

  // Whether `key` belongs strictly between two neighbours, which may be the ends of the order.
  static bool FallsBetween(const Key& before, const Key& key, const Key& after) {
    return before < after ? before < key && key < after : before < key || key < after;
  }

  // The node whose successor has `key`, or would have it.
  static IndexNode* Predecessor(IndexNode* node, const Key& key) {
    while (Next(node)->key != key && !FallsBetween(node->key, key, Next(node)->key)) {
      node = Next(node);
    }
    return node;
  }

  // Only a holder of the writers' mutex changes which node a head points at, so it never points at
  // one that has left. A reader that cannot have the mutex at once leaves that to a later round.
  static void Sample(Head& head, uintptr_t value, IndexNode* node, Mutex& writers) {
    if (!head.compare_exchange_strong(value, value - 1)) return;
    node->samples.fetch_add(1, std::memory_order_relaxed);
    if ((value & kSamplesLeft) > 1) return;
    if (!writers.try_lock()) return;
    const MutexLock lock(writers, std::adopt_lock);
    MoveHead(head);
  }

  // Points the head where the sampled hits would have taken the fewest steps.
  static void MoveHead(Head& head) {
    IndexNode* const first = NodeOf(head.load());
    if (first == nullptr) return;
    int64_t length = 0;
    int64_t hits = 0;
    IndexNode* node = first;
    do {
      ++length;
      hits += node->samples.load(std::memory_order_relaxed);
      node = Next(node);
    } while (node != first);

    // Moving the head past a node saves every hit a step, and costs that node's hits a whole lap.
    IndexNode* best = first;
    int64_t steps = 0;
    int64_t fewest_steps = 0;
    do {
      steps += length * node->samples.exchange(0, std::memory_order_relaxed) - hits;
      node = Next(node);
      if (steps < fewest_steps) {
        fewest_steps = steps;
        best = node;
      }
    } while (node != first);
    Point(head, best);
  }

  static inline thread_local unsigned hits_off_head_ = 0;
};

}  // namespace

std::unique_ptr<Index> MakeRingIndex(Index::Retire retire, uint64_t max_load) {
  return std::make_unique<BucketTable<Ring>>(std::move(retire), max_load);
}

}  // namespace hotrapfs::tiering::cache
