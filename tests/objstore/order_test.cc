#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "base/manual_clock.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

// A store with slow tables of 4 MiB, which counts what reading it costs.
class Order : public StoreTest {
 protected:
  Order() {
    options().engine.fast_size_bytes = 16 * kMiB;
    options().engine.clock = &clock_;
  }

  tiering::Stats Stats() { return store().stats().engine; }
  void Safepoint() {
    Must(store().TakeSafepoint());
    Must(store().volume().engine.Settle());
  }
  void MakeCold() {
    Evict("");
    Reopen();
  }

  void Add(const std::string& path, size_t size) {
    MakeFile(path, files_[path] = RandomBytes(size, files_.size()));
  }
  // Mail for the directories 0 to `users` - 1, in turn, with a safepoint after each batch.
  void Deliver(int users, int batches, int per_batch) {
    for (int user = 0; user < users; ++user) MakeDirectory(std::to_string(user));
    for (int i = 0; i < batches * per_batch; ++i) {
      Add(fmt::format("{}/{:05}", random_() % users, i), 6000);
      if (i % per_batch == per_batch - 1) Safepoint();
    }
  }
  // In order of name.
  std::vector<std::string> PathsBelow(const std::string& prefix) const {
    std::vector<std::string> paths;
    for (const auto& file : files_) {
      if (file.first.starts_with(prefix)) paths.push_back(file.first);
    }
    return paths;
  }

  struct Cost {
    uint64_t reads = 0;
    double bytes_per_byte = 0;
  };
  // Of `work`, which returns how many bytes it wanted.
  Cost CostOf(absl::FunctionRef<uint64_t()> work) {
    const tiering::DiskTraffic before = Stats().slow.traffic;
    const auto wanted = static_cast<double>(work());
    const tiering::DiskTraffic after = Stats().slow.traffic;
    return {after.reads - before.reads,
            static_cast<double>(after.read_bytes - before.read_bytes) / wanted};
  }
  uint64_t ReadChunk(const std::string& path, uint64_t index) {
    const std::string bytes = Must(Read(Id(path), index * kChunkBytes, kChunkBytes));
    EXPECT_TRUE(bytes == std::string_view(files_.at(path)).substr(index * kChunkBytes, kChunkBytes))
        << path;
    return bytes.size();
  }
  Cost CostOfReading(const std::vector<std::string>& paths) {
    return CostOf([&] {
      uint64_t bytes = 0;
      for (const std::string& path : paths) {
        for (uint64_t i = 0; i < ChunkCount(files_.at(path).size()); ++i)
          bytes += ReadChunk(path, i);
      }
      return bytes;
    });
  }

  ManualClock clock_;
  std::mt19937_64 random_{1};
  std::map<std::string, std::string> files_;
};

TEST_F(Order, MailThatCameInTurnsIsReadAsAStream) {
  Deliver(20, 40, 120);
  EXPECT_LT(Stats().slow.traffic.read_bytes, Stats().movement.rewritten_slow_bytes / 4)
      << "sorting reads the fast copies";
  Evict("");
  EXPECT_LE(Stats().movement.rewritten_slow_bytes, Stats().movement.demoted_bytes * 11 / 10);
  Reopen();
  const std::vector<std::string> mailbox = PathsBelow("7/");
  const Cost one = CostOfReading(mailbox);
  EXPECT_LT(one.reads, mailbox.size() / 10);
  EXPECT_LT(one.bytes_per_byte, 1.2);

  MakeCold();
  const Cost all = CostOfReading(PathsBelow(""));
  EXPECT_LT(all.reads, files_.size() / 30);
  EXPECT_LT(all.bytes_per_byte, 1.2);
  EXPECT_GT(Stats().reads.swept, files_.size() * 9 / 10);
}

TEST_F(Order, SortingKeepsASnapshotWholeAndItIsReadAsAStream) {
  Deliver(10, 10, 120);
  Must(snapshots().Create("a"));
  MakeCold();
  const std::vector<std::string> mailbox = PathsBelow("7/");
  for (const std::string& path : mailbox) Must(Unlink(path));
  Safepoint();
  Reopen();
  std::vector<std::string> kept;
  for (const std::string& path : mailbox) {
    files_[kept.emplace_back(".snapshots/a/" + path)] = files_[path];
  }
  Names(".snapshots/a/7");  // opens it
  EXPECT_LT(CostOfReading(kept).reads, kept.size() / 3);
}

TEST_F(Order, ATreeThatCameDepthFirstIsWrittenOnce) {
  for (int top = 0; top < 100; ++top) {
    const std::string path = std::to_string(top);
    MakeDirectory(path);
    MakeDirectory(path + "/sub");
    for (int i = 0; i < 30; ++i)
      Add(fmt::format("{}/{}{}", path, i / 10 == 1 ? "sub/" : "", i), 8000);
    if (top % 7 == 6) Safepoint();
  }
  Evict("");
  EXPECT_EQ(Stats().movement.rewritten_slow_bytes, 0);
}

TEST_F(Order, AFileWrittenInAnyOrderReadsLikeOneWrittenInOrder) {
  constexpr size_t kChunks = 192;
  Add("in order", kChunks * kChunkBytes);
  const std::string& bytes = files_["torrent"] = RandomBytes(kChunks * kChunkBytes, 77);
  std::vector<size_t> order(kChunks);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), random_);
  const InodeId id = MakeFile("torrent");
  for (size_t i = 0; i < kChunks; ++i) {
    ASSERT_OK(Write(id, order[i] * kChunkBytes,
                    std::string_view(bytes).substr(order[i] * kChunkBytes, kChunkBytes)));
    if (i % 8 == 0) Safepoint();
  }
  MakeCold();
  const Cost in_order = CostOfReading({"in order"});
  const Cost torrent = CostOfReading({"torrent"});
  EXPECT_LT(in_order.reads, kChunks / 8);
  EXPECT_LE(torrent.reads, 3 * in_order.reads);
  EXPECT_LT(torrent.bytes_per_byte, 1.5);
}

TEST_F(Order, ManyPlayersFetchOnlyWhatTheyPlayEvenIfTheyPause) {
  constexpr uint64_t kChunks = 24;
  for (int film = 0; film < 16; ++film) Add(std::to_string(film), kChunks * kChunkBytes);
  MakeCold();
  const Cost cost = CostOf([&] {
    uint64_t bytes = 0;
    for (uint64_t index = 0; index < kChunks; ++index) {
      for (const auto& film : files_) bytes += ReadChunk(film.first, index);
      clock_.Advance(std::chrono::seconds(4));
    }
    return bytes;
  });
  EXPECT_LT(cost.bytes_per_byte, 1.2);
  EXPECT_LT(cost.reads, 16 * kChunks / 4);
}

TEST_F(Order, ADirectoryIsFollowedInEitherOrderAndFromAnyPlace) {
  // The names are not in order of creation, and another directory's files lie in between.
  MakeDirectory("d");
  MakeDirectory("other");
  std::vector<std::string> listing;
  for (int i = 0; i < 6000; ++i) {
    listing.push_back(fmt::format("d/{:03}-{:02}", i / 100, i * 37 % 100));
    Add(listing.back(), 500);
    for (int n = 0; i % 10 == 0 && n < 10; ++n) Add(fmt::format("other/{}-{}", i, n), 100);
  }
  for (std::vector<std::string> paths : {listing, PathsBelow("d/")}) {
    MakeCold();
    paths.erase(paths.begin(), paths.begin() + 4500);
    EXPECT_LT(CostOfReading(paths).reads, 30);
  }
}

TEST_F(Order, ATreeOfTinyDirectoriesCostsFarLessThanARequestForEach) {
  for (int directory = 100; directory < 400; ++directory) {
    MakeDirectory(std::to_string(directory));
    for (int i = 0; i <= directory % 4; ++i) Add(fmt::format("{}/{}", directory, i), 8000);
  }
  MakeCold();
  EXPECT_LT(CostOfReading(PathsBelow("")).reads, 25);
}

TEST_F(Order, AReaderWhoStopsHasWastedLittle) {
  MakeDirectory("d");
  for (int i = 10; i < 50; ++i) Add(fmt::format("d/{}", i), 600'000);
  MakeCold();
  EXPECT_LT(CostOfReading({"d/20", "d/21", "d/22", "d/23"}).bytes_per_byte, 4);
}

TEST_F(Order, RandomReadsFetchLittleElse) {
  MakeDirectory("d");
  for (int i = 0; i < 2000; ++i) Add(fmt::format("d/{}", i), 16000);
  MakeCold();
  std::vector<std::string> paths = PathsBelow("");
  std::shuffle(paths.begin(), paths.end(), random_);
  paths.resize(100);
  EXPECT_LT(CostOfReading(paths).bytes_per_byte, 2);
}

TEST_F(Order, CompactGathersATreeCanBeInterruptedAndSkipsWhatIsDone) {
  // Files that are moved after they were written lie by their old directories.
  MakeDirectory("old");
  for (int user = 0; user < 4; ++user) MakeDirectory(std::to_string(user));
  for (int i = 0; i < 400; ++i) Add(fmt::format("old/{:03}", i), 100'000);
  Evict("");
  for (const std::string& path : PathsBelow("old/")) {
    const std::string moved = fmt::format("{}/{}", std::stoi(path.substr(4)) % 4, path.substr(4));
    ASSERT_OK(Rename(path, moved));
    files_[moved] = std::move(files_.extract(path).mapped());
  }
  Reopen();
  EXPECT_GT(CostOfReading(PathsBelow("2/")).reads, 80);

  const auto until_one_table = [&](const Step&) {
    return Stats().movement.rewritten_slow_bytes == 0;
  };
  EXPECT_EQ(placement().Compact(Id("2"), until_one_table).code(), ECANCELED);
  ASSERT_OK(placement().Compact(Id("2"), IgnoreProgress));
  Evict("");
  ASSERT_OK(store().volume().engine.Settle());
  const uint64_t rewritten = Stats().movement.rewritten_slow_bytes;
  ASSERT_OK(placement().Compact(Id("2"), IgnoreProgress));
  EXPECT_EQ(Stats().movement.rewritten_slow_bytes, rewritten);

  MakeCold();
  EXPECT_LT(CostOfReading(PathsBelow("2/")).reads, 15);
  EXPECT_TRUE(AllFiles() == files_);
}

TEST_F(Order, SmallTablesAreMergedWhateverLiesBetweenThem) {
  for (int i = 0; i < 72; ++i) {
    Add(std::to_string(i), i % 12 == 0 ? 3 * kMiB : 4000);
    Safepoint();
  }
  EXPECT_LT(Stats().slow.tables, 40);
  MakeCold();
  EXPECT_TRUE(AllFiles() == files_);
}

TEST_F(Order, DeletingTheOldestFilesRewritesLittle) {
  for (int i = 0; i < 500; ++i) Add(fmt::format("{:03}", i), 32000);
  Evict("");
  for (int i = 0; i < 250; ++i) {
    ASSERT_OK(Unlink(fmt::format("{:03}", i)));
    if (i % 5 == 0) Safepoint();
  }
  EXPECT_LT(Stats().movement.rewritten_slow_bytes, 250 * 32000 * 3 / 4);
  EXPECT_LT(Stats().slow.table_bytes, Stats().slow.live_bytes * 13 / 10);
}

TEST_F(Order, AScrubReadsSortedTablesOnceAndInOrder) {
  Deliver(20, 20, 120);
  MakeCold();
  const Cost cost = CostOf([&] {
    Must(store().Scrub(IgnoreProgress));
    return Stats().slow.used_bytes;
  });
  EXPECT_LT(cost.bytes_per_byte, 1.2);
  EXPECT_LT(cost.reads, 100);
}

}  // namespace

}  // namespace hotrapfs::objstore
