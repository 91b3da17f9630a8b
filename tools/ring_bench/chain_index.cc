#include <cstdint>
#include <memory>
#include <utility>

#include "base/mutex.h"
#include "tiering/cache/bucket_table.h"
#include "tools/ring_bench/indexes.h"

namespace hotrapfs::tiering::cache {
namespace {

// A bucket as a list sorted by key. Readers write nothing.
class Chain {
 public:
  static IndexNode* Find(Head& /*head*/, uintptr_t value, const Key& key, Mutex& /*writers*/) {
    IndexNode* node = Seek(value, key).node;
    return node != nullptr && node->key == key ? node : nullptr;
  }

  static IndexNode* Put(Head& head, IndexNode* node) {
    const Place place = Seek(head.load(), node->key);
    const bool replaces = place.node != nullptr && place.node->key == node->key;
    node->next.store(replaces ? place.node->next.load() : place.node, std::memory_order_relaxed);
    Link(head, place.before, node);
    return replaces ? place.node : nullptr;
  }

  static void Remove(Head& head, IndexNode* node) {
    Link(head, Seek(head.load(), node->key).before, node->next.load());
  }

  static void Split(Head& head, uint64_t upper_hash, Head& lower, Head& upper) {
    const Place cut = Seek(head.load(), Key{upper_hash, 0});
    if (cut.before != nullptr) lower.store(head.load(), std::memory_order_release);
    Link(upper, nullptr, cut.node);
    head.store(kBucketMoved);
    if (cut.before != nullptr) Link(lower, cut.before, nullptr);
  }

 private:
  struct Place {
    IndexNode* before;
    IndexNode* node;  // the first whose key is not less than the one sought
  };

  static Place Seek(uintptr_t head, const Key& key) {
    Place place{nullptr, reinterpret_cast<IndexNode*>(head)};
    while (place.node != nullptr && place.node->key < key) {
      place = {place.node, place.node->next.load(std::memory_order_acquire)};
    }
    return place;
  }

  static void Link(Head& head, IndexNode* before, IndexNode* node) {
    if (before == nullptr) {
      head.store(reinterpret_cast<uintptr_t>(node), std::memory_order_release);
    } else {
      before->next.store(node, std::memory_order_release);
    }
  }
};

}  // namespace

std::unique_ptr<Index> MakeChainIndex(Index::Retire retire, uint64_t max_load) {
  return std::make_unique<BucketTable<Chain>>(std::move(retire), max_load);
}

}  // namespace hotrapfs::tiering::cache
