#include "tiering/cache/index.h"

#include <gtest/gtest.h>

#include <atomic>
#include <cstdlib>
#include <map>
#include <memory>
#include <random>
#include <set>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "base/rcu.h"
#include "tools/ring_bench/indexes.h"

namespace hotrapfs::tiering::cache {
namespace {

Key NumberedKey(uint64_t number) { return Key::OfObject(ObjectId{number}); }

struct VersionedNode : IndexNode {
  VersionedNode(const Key& node_key, uint64_t node_version)
      : IndexNode(node_key), version(node_version) {}
  const uint64_t version;
};

// An index, and the memory that has left it. For one writer.
class IndexWithGarbage {
 public:
  explicit IndexWithGarbage(IndexKind kind, uint64_t max_load) {
    const auto retire = [this](void* memory, uint64_t) { arrays_.push_back(memory); };
    index_ = MakeIndex(kind, retire, max_load);
  }
  ~IndexWithGarbage() { Collect(); }

  Index& index() { return *index_; }

  VersionedNode* Expected(const Key& key) const {
    const auto found = model_.find(key);
    return found == model_.end() ? nullptr : found->second.get();
  }

  void Put(const Key& key, uint64_t version = 0) {
    auto node = std::make_unique<VersionedNode>(key, version);
    ASSERT_EQ(index_->Put(node.get()), Expected(key));
    nodes_.push_back(std::exchange(model_[key], std::move(node)));
  }

  void Remove(const Key& key) {
    if (Expected(key) == nullptr) return;
    index_->Remove(Expected(key));
    nodes_.push_back(std::move(model_.extract(key).mapped()));
  }

  void Collect() {
    rcu::Synchronize();
    nodes_.clear();
    for (void* array : std::exchange(arrays_, {})) std::free(array);
  }

 private:
  std::map<Key, std::unique_ptr<VersionedNode>> model_;
  std::vector<std::unique_ptr<VersionedNode>> nodes_;
  std::vector<void*> arrays_;
  std::unique_ptr<Index> index_;
};

class IndexTest : public ::testing::TestWithParam<IndexKind> {};

INSTANTIATE_TEST_SUITE_P(EveryKind, IndexTest,
                         ::testing::Values(IndexKind::kRing, IndexKind::kChain, IndexKind::kAbseil),
                         [](const auto& kind) {
                           return kind.param == IndexKind::kRing    ? "Ring"
                                  : kind.param == IndexKind::kChain ? "Chain"
                                                                    : "Abseil";
                         });

TEST_P(IndexTest, AgreesWithAMapAsItGrowsAndEmpties) {
  for (const uint64_t max_load : {1, 8}) {
    IndexWithGarbage subject(GetParam(), max_load);
    std::mt19937_64 random(max_load);
    for (int step = 0; step < 40'000; ++step) {
      // Some keys differ only beyond their hash.
      Key key = NumberedKey(random() % 1500);
      key.rest += random() % 3;
      if (random() % 100 < (step < 20'000 ? 75 : 10)) {
        subject.Put(key);
      } else {
        subject.Remove(key);
      }
      ASSERT_EQ(subject.index().Find(key), subject.Expected(key)) << step;
      const Key other = NumberedKey(random() % 1500);
      ASSERT_EQ(subject.index().Find(other), subject.Expected(other)) << step;
    }
  }
}

TEST_P(IndexTest, GrowsByNoMoreThanItAnnounced) {
  IndexWithGarbage subject(GetParam(), kDefaultMaxLoad);
  for (uint64_t number = 0; number < 20'000; ++number) {
    const uint64_t bound = subject.index().bytes() + subject.index().growth_bytes();
    subject.Put(NumberedKey(number));
    ASSERT_LE(subject.index().bytes(), std::max<uint64_t>(bound, 64)) << number;
  }
  EXPECT_GE(subject.index().bytes(), 20'000 * sizeof(void*) / kDefaultMaxLoad);
}

// The lasting keys are only ever replaced. Around them others come and go, and the table doubles.
TEST_P(IndexTest, ReadersSeeEveryLastingKeyAtItsLatestVersion) {
  constexpr uint64_t kLasting = 64;
  for (uint64_t round = 0; round < 6; ++round) {
    IndexWithGarbage subject(GetParam(), round % 2 == 0 ? 2 : 8);
    std::vector<std::atomic<uint64_t>> versions(kLasting);
    for (uint64_t number = 0; number < kLasting; ++number) subject.Put(NumberedKey(number));

    std::atomic<uint64_t> faults = 0;
    const auto read = [&](const std::stop_token& stop, uint64_t seed) {
      for (std::minstd_rand random(seed); !stop.stop_requested();) {
        const rcu::ReadSection section;
        const uint64_t number = random() % (1 + random() % kLasting);
        const uint64_t least = versions[number];
        auto* node = static_cast<VersionedNode*>(subject.index().Find(NumberedKey(number)));
        if (node == nullptr || node->key != NumberedKey(number) || node->version < least) ++faults;
        const Key passing = NumberedKey(kLasting + random() % 4000);
        const IndexNode* other = subject.index().Find(passing);
        if (other != nullptr && other->key != passing) ++faults;
      }
    };
    {
      const std::jthread readers[] = {std::jthread(read, 2 * round + 1),
                                      std::jthread(read, 2 * round + 2)};
      std::minstd_rand random(round + 100);
      for (uint64_t step = 1; step <= 4000; ++step) {
        subject.Put(NumberedKey(kLasting + step));
        subject.Remove(NumberedKey(kLasting + random() % step));
        const uint64_t number = random() % kLasting;
        subject.Put(NumberedKey(number), step);
        versions[number] = step;
        if (step % 1000 == 0) subject.Collect();
      }
    }
    ASSERT_EQ(faults, 0) << "round " << round;
  }
}

TEST(HotRingTest, HeadMovesToTheNodeThatIsReadMost) {
  // One ring. A search for a node that the head points at follows no link, so it works even while
  // every link leads astray.
  const std::unique_ptr<Index> index = MakeRingIndex({}, 100);
  std::vector<std::unique_ptr<IndexNode>> nodes;
  for (uint64_t hash = 1; hash <= 8; ++hash) {
    index->Put(nodes.emplace_back(std::make_unique<IndexNode>(Key{hash, 0})).get());
  }
  const auto is_head = [&](IndexNode* node) {
    IndexNode dead_end(Key{100, 0});
    dead_end.next = &dead_end;
    std::vector<IndexNode*> links;
    links.reserve(nodes.size());
    for (const auto& each : nodes) links.push_back(each->next.exchange(&dead_end));
    const bool found = index->Find(node->key) == node;
    for (size_t i = 0; i < nodes.size(); ++i) nodes[i]->next = links[i];
    return found;
  };

  for (const size_t hot : {5, 2, 7}) {
    EXPECT_FALSE(is_head(nodes[hot].get()));
    for (size_t read = 0; read < 400; ++read) {
      IndexNode* node = nodes[read % 20 == 0 ? read / 20 % nodes.size() : hot].get();
      ASSERT_EQ(index->Find(node->key), node);
    }
    EXPECT_TRUE(is_head(nodes[hot].get())) << hot;
  }
}

TEST(KeyTest, DifferentNamesHaveDifferentKeys) {
  std::set<Key> keys;
  size_t names = 0;
  for (size_t length = 0; length <= Key::kMaxRowBytes; ++length) {
    keys.insert(Key::OfRow(std::string(length, '\0')));
    keys.insert(NumberedKey(length));
    names += 2;
    for (size_t changed = 0; changed < length; ++changed, ++names) {
      keys.insert(Key::OfRow(std::string(length, '\0').replace(changed, 1, "\1")));
    }
  }
  EXPECT_EQ(keys.size(), names);
}

}  // namespace
}  // namespace hotrapfs::tiering::cache
