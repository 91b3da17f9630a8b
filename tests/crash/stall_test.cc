#include <gtest/gtest.h>

#include <atomic>
#include <future>
#include <thread>

#include "tests/crash/simulated_disk.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/database/pending_rows.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {
namespace {

using test::Must;

// RocksDB's flushes wait until they are let go, as they would for space.
class HeldFlushes final : public rocksdb::FileSystemWrapper {
 public:
  using FileSystemWrapper::FileSystemWrapper;
  const char* Name() const override { return "HeldFlushes"; }

  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    if (path.ends_with(".sst") && path.find("/db/") != std::string::npos) {
      holding = true;
      released_.wait();
    }
    return target()->NewWritableFile(path, options, file, debug);
  }

  std::atomic<bool> holding = false;
  std::promise<void> release;

 private:
  const std::shared_future<void> released_ = release.get_future();
};

Options OptionsIn(const test::ScratchDirectory& scratch) {
  return {.fast_directory = scratch.Subdirectory("fast"),
          .slow_directory = scratch.Subdirectory("slow"),
          .fast_size_bytes = 64 * kMiB};
}

uint64_t CountAfterPowerCut(test::SimulatedDisk& disk) {
  const test::ScratchDirectory scratch;
  const Options options = OptionsIn(scratch);
  test::Materialize(disk.Image(test::Survival::kNothing), scratch.path());
  std::string count = "0";
  Must(Must(Engine::Open(options))->Get("count", &count));
  return std::stoull(count);
}

TEST(StallTest, AllButTheLastFewCommitsAreDurableWhileRocksDbTakesNoWrites) {
  constexpr uint64_t kRowBytes = 2000;
  const test::ScratchDirectory scratch;
  Options options = OptionsIn(scratch);
  const auto disk = std::make_shared<test::SimulatedDisk>(scratch.path());
  const auto flushes = std::make_shared<HeldFlushes>(disk);
  options.file_system = flushes;
  const std::unique_ptr<Engine> engine = Must(Engine::Open(options));

  std::atomic<uint64_t> committed = 0;
  const std::jthread writer([&](const std::stop_token& stop) {
    for (uint64_t count = 1; !stop.stop_requested(); committed = count++) {
      const auto transaction = Must(engine->Begin(Intent::kKeep));
      transaction->Put(std::to_string(count), std::string(kRowBytes, 'r'));
      transaction->Put("count", std::to_string(count));
      Must(transaction->Commit());
    }
  });
  EXPECT_TRUE(test::Eventually([&] {
    if (!flushes->holding) return false;
    const uint64_t durable = CountAfterPowerCut(*disk);
    return committed - durable <= PendingRows::kCapacityBytes / kRowBytes + 1;
  }));
  flushes->release.set_value();
}

}  // namespace
}  // namespace hotrapfs::tiering
