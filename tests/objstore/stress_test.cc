// Threads change and read files while their objects move between the tiers.

#include <atomic>
#include <cstring>
#include <functional>
#include <random>
#include <thread>

#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

class StressTest : public StoreTest {
 protected:
  using Job = std::function<void(std::mt19937_64&)>;

  StressTest() {
    options().engine.fast_size_bytes = 24 * kMiB;
    options().engine.cache.size_bytes = kMiB;
  }

  // Runs each of `counted` so many times, and the others for as long as that takes.
  void Race(int times, const std::vector<Job>& counted, const std::vector<Job>& others) {
    std::atomic<size_t> running = counted.size();
    std::vector<std::jthread> threads;
    const auto start = [&](const Job& job, bool is_counted) {
      threads.emplace_back([&, is_counted, seed = threads.size()] {
        std::mt19937_64 random(seed);
        for (int i = 0; (is_counted ? i < times : running > 0) && !HasFailure(); ++i) {
          try {
            job(random);
          } catch (const std::runtime_error& error) {
            ADD_FAILURE() << error.what();
          }
        }
        if (is_counted) --running;
      });
    };
    for (const Job& job : counted) start(job, true);
    for (const Job& job : others) start(job, false);
  }

  void MoveSomething(std::mt19937_64& random, InodeId id) {
    const uint64_t choice = random() % 10;
    const Status status = choice < 4   ? placement().Evict(id, IgnoreProgress)
                          : choice < 9 ? placement().Warm(id, IgnoreProgress)
                                       : store().TakeSafepoint();
    if (status.code() != ENOSPC) Must(status);  // a tier this small may be too busy to warm a file
  }
};

// Its version, then bytes that follow from that alone.
std::string Stamped(uint64_t version, size_t size) {
  std::string bytes = RandomBytes(size, version);
  std::memcpy(bytes.data(), &version, sizeof version);
  return bytes;
}

uint64_t StampOf(const std::string& bytes) {
  uint64_t version = 0;
  bytes.copy(reinterpret_cast<char*>(&version), sizeof version);
  return version;
}

TEST_F(StressTest, OverwritesRacingWithMovesNeverGiveStaleBytes) {
  constexpr size_t kFiles = 16;
  constexpr size_t kBlocks = 32;
  constexpr size_t kBlockBytes = 32 * kKiB;
  std::vector<InodeId> ids;
  std::vector<std::atomic<uint64_t>> written(kFiles * kBlocks);
  // Blocks of one version are equal, so that dedup races with the freeing of objects too.
  for (size_t file = 0; file < kFiles; ++file) {
    ids.push_back(MakeFile(std::to_string(file)));
    for (size_t block = 0; block < kBlocks; ++block) {
      ASSERT_OK(files().Write(ids.back(), block * kBlockBytes, Stamped(0, kBlockBytes)));
    }
  }
  const auto writer = [&](size_t parity) {
    return [&, parity](std::mt19937_64& random) {
      const size_t slot = random() % (kFiles * kBlocks / 2) * 2 + parity;
      const uint64_t version = written[slot] + (random() % 2 == 0 ? 1 : random() % 1000 + 1);
      const InodeId id = ids[slot / kBlocks];
      Must(files().Write(id, slot % kBlocks * kBlockBytes, Stamped(version, kBlockBytes)));
      written[slot] = version;
      if (random() % 20 == 0) Must(files().Sync(id));
    };
  };
  const auto read = [&](size_t slot) {
    const uint64_t least = written[slot];
    const std::string bytes =
        Must(Read(ids[slot / kBlocks], slot % kBlocks * kBlockBytes, kBlockBytes));
    ASSERT_GE(StampOf(bytes), least);
    ASSERT_TRUE(bytes == Stamped(StampOf(bytes), kBlockBytes));
  };
  const Job reader = [&](std::mt19937_64& random) { read(random() % written.size()); };
  const Job mover = [&](std::mt19937_64& random) { MoveSomething(random, ids[random() % kFiles]); };
  Race(1000, {writer(0), writer(1)}, {reader, reader, mover});

  EXPECT_GT(store().stats().engine.movement.demoted_bytes, 0);
  Reopen();
  for (size_t slot = 0; slot < written.size(); ++slot) read(slot);
}

TEST_F(StressTest, RereadsOfASmallFileNeverGoBackInTime) {
  const InodeId id = MakeFile("f", Stamped(0, 100));
  // Keeps each version's object alive, so that a stale plan would find it.
  const InodeId versions = MakeFile("versions");
  std::atomic<uint64_t> written = 0;
  const Job writer = [&](std::mt19937_64&) {
    const uint64_t version = written + 1;
    Must(files().Write(id, 0, Stamped(version, 100)));
    written = version;
    Must(files().Write(versions, ChunkStart(version), Stamped(version, 100)));
    Must(store().volume().sealer.SealAll());
  };
  const Job reader = [&](std::mt19937_64&) {
    const uint64_t least = written;
    ASSERT_GE(StampOf(Must(Read(id, 0, 100))), least);
  };
  Race(2000, {writer}, {reader, reader, reader});
}

TEST_F(StressTest, FileReplacedByRenameIsAlwaysThereAndWhole) {
  const auto contents = [](uint64_t version) { return Stamped(version, 8 + version * 7919); };
  MakeFile("current", contents(0));
  const auto replacer = [&](const std::string& temporary) {
    return [&, temporary](std::mt19937_64& random) {
      MakeFile(temporary, contents(random() % 30));
      Must(Rename(temporary, "current"));
    };
  };
  const Job reader = [&](std::mt19937_64&) {
    const InodeId id = Must(tree().Lookup(kRootInode, "current")).id;
    const std::string bytes = Must(ReadAll(id));
    inodes().Forget(id, 1);
    ASSERT_TRUE(bytes == contents(StampOf(bytes) % 30));
  };
  const Job mover = [&](std::mt19937_64& random) { MoveSomething(random, kRootInode); };
  Race(300, {replacer("a"), replacer("b")}, {reader, reader, mover});

  ASSERT_OK(Unlink("current"));
  EXPECT_EQ(store().stats().held_inodes, 0);
  Reopen();
  EXPECT_EQ(store().stats().objects, 0);
}

TEST_F(StressTest, ReadRacingWithTruncationIsShortButNeverZeros) {
  const std::string bytes = RandomBytes(5 * kChunkBytes + 100, 1);
  const InodeId id = MakeFile("f", bytes);
  const Job rewriter = [&](std::mt19937_64& random) {
    const uint64_t size = random() % 2 == 0 ? 0 : random() % bytes.size();
    Must(Truncate(id, size));
    Must(files().Write(id, size, std::string_view(bytes).substr(size)));
  };
  const Job reader = [&](std::mt19937_64&) {
    ASSERT_TRUE(bytes.starts_with(Must(Read(id, 0, bytes.size()))));
  };
  const Job flusher = [&](std::mt19937_64&) { Must(store().Flush()); };
  Race(200, {rewriter}, {reader, reader, flusher});
  EXPECT_TRUE(Contents("f") == bytes);
}

}  // namespace
}  // namespace hotrapfs::objstore
