// Compares the indexes of the DRAM cache, each sharded and holding entries as the cache does.
//
//   build/ring_bench --benchmark_filter='find/ring/load:1'

#include <benchmark/benchmark.h>
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "base/rcu.h"
#include "tiering/cache/entry.h"
#include "tools/ring_bench/indexes.h"

namespace hotrapfs::tiering::cache {
namespace {

constexpr uint64_t kShards = 16;  // of a 64 MiB cache
constexpr size_t kDraws = size_t{1} << 21;

struct Contender {
  const char* name;
  IndexKind kind;
  uint64_t max_load;
};

// A load of 8 is the HotRing paper's.
constexpr Contender kContenders[] = {
    {"ring/load:1", IndexKind::kRing, 1},   {"chain/load:1", IndexKind::kChain, 1},
    {"abseil", IndexKind::kAbseil, 0},      {"ring/load:8", IndexKind::kRing, 8},
    {"chain/load:8", IndexKind::kChain, 8},
};

// Entries numbered from 0, in the shards of one contender.
class Table {
 public:
  Table(const Contender& contender, uint64_t entries) {
    // Nothing reads while the table grows.
    const Index::Retire retire = [](void* memory, uint64_t) { std::free(memory); };
    shards_.reserve(kShards);
    for (uint64_t i = 0; i < kShards; ++i) {
      shards_.push_back(MakeIndex(contender.kind, retire, contender.max_load));
    }
    entries_.reserve(entries);
    for (uint64_t number = 0; number < entries; ++number) {
      const Key key = Key::OfObject(ObjectId{number});
      ShardOf(key).Put(entries_.emplace_back(Entry::NewPointer(key, {}, Tier::kFast)).get());
    }
  }

  IndexNode* Find(uint64_t number) {
    const Key key = Key::OfObject(ObjectId{number});
    const rcu::ReadSection section;
    return ShardOf(key).Find(key);
  }

  // Abseil's set has no use for the link in each node, so that counts against the others.
  double BytesPerEntry(IndexKind kind) const {
    uint64_t bytes = kind == IndexKind::kAbseil ? 0 : entries_.size() * sizeof(IndexNode::next);
    for (const auto& shard : shards_) bytes += shard->bytes();
    return static_cast<double>(bytes) / static_cast<double>(entries_.size());
  }

 private:
  Index& ShardOf(const Key& key) { return *shards_[key.hash % kShards]; }

  std::vector<Entry::Owner> entries_;
  std::vector<std::unique_ptr<Index>> shards_;
};

// Numbers below `count` by a Zipf law, or uniform if `skew` is zero, with the hot ones scattered.
std::vector<uint32_t> Draw(uint64_t count, double skew) {
  std::mt19937_64 random(1);
  std::vector<uint32_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  std::shuffle(numbers.begin(), numbers.end(), random);
  std::discrete_distribution<uint32_t> rank(count, 0.5, static_cast<double>(count) + 0.5,
                                            [skew](double x) { return std::pow(x, -skew); });
  std::vector<uint32_t> draws(kDraws);
  for (uint32_t& draw : draws) draw = numbers[rank(random)];
  return draws;
}

// Google Benchmark calls a case many times, so its table is kept until another is wanted.
Table& TableOf(const Contender& contender, uint64_t entries) {
  static std::unique_ptr<Table> table;
  static std::pair<const Contender*, uint64_t> built;
  if (built != std::pair(&contender, entries)) {
    table.reset();
    table = std::make_unique<Table>(contender, entries);
    built = {&contender, entries};
  }
  return *table;
}

using Draws = std::shared_ptr<const std::vector<uint32_t>>;

// With an `offset` of `entries`, every search misses.
void Find(benchmark::State& state, const Contender* contender, uint64_t entries, const Draws& draws,
          uint64_t offset) {
  static Table* table = nullptr;
  if (state.thread_index() == 0) {
    table = &TableOf(*contender, entries);
    state.counters["bytes_per_entry"] = table->BytesPerEntry(contender->kind);
  }
  size_t next = kDraws / state.threads() * state.thread_index();
  for ([[maybe_unused]] auto iteration : state) {
    if ((table->Find(offset + (*draws)[next++ % kDraws]) == nullptr) != (offset != 0)) {
      state.SkipWithError("wrong answer");
      break;
    }
  }
}

// The sizes are those of a 64 MiB cache full of small files, and full of inodes.
void RegisterAll() {
  struct Load {
    const char* name;
    Draws draws;
    uint64_t offset;
  };
  for (const uint64_t entries : {100'000, 500'000}) {
    const auto draw = [entries](double skew) {
      return std::make_shared<const std::vector<uint32_t>>(Draw(entries, skew));
    };
    const Draws uniform = draw(0);
    const Load loads[] = {{"zipf:0.99", draw(0.99), 0},
                          {"zipf:1.22", draw(1.22), 0},
                          {"uniform", uniform, 0},
                          {"absent", uniform, entries}};
    for (const Contender& contender : kContenders) {
      for (const Load& load : loads) {
        const std::string name =
            fmt::format("find/{}/entries:{}/{}", contender.name, entries, load.name);
        benchmark::RegisterBenchmark(name.c_str(), Find, &contender, entries, load.draws,
                                     load.offset)
            ->Threads(1)
            ->Threads(2)
            ->UseRealTime();
      }
    }
  }
}

}  // namespace
}  // namespace hotrapfs::tiering::cache

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  hotrapfs::tiering::cache::RegisterAll();
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
