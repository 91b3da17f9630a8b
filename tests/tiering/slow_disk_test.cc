#include <rocksdb/file_system.h>

#include <atomic>
#include <filesystem>
#include <future>

#include "base/manual_clock.h"
#include "tests/tiering/engine_fixture.h"

namespace hotrapfs::tiering {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using test::Must;

// Watches the slow tables as a zoned disk would, and can make that disk slow, stuck or broken.
class SlowDisk final : public rocksdb::FileSystemWrapper {
 public:
  SlowDisk() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}
  const char* Name() const override { return "SlowDisk"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    if (IsTable(path) && std::filesystem::exists(path)) ++changes_in_place;
    IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (status.ok() && IsTable(path)) *file = std::make_unique<Zone>(std::move(*file), *this);
    return status;
  }
  IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               IODebugContext* debug) override {
    IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
    if (status.ok() && IsTable(path)) *file = std::make_unique<Platter>(std::move(*file), *this);
    return status;
  }
  IOStatus ReopenWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                              std::unique_ptr<rocksdb::FSWritableFile>* file,
                              IODebugContext* debug) override {
    changes_in_place += IsTable(path);
    return target()->ReopenWritableFile(path, options, file, debug);
  }
  IOStatus NewRandomRWFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSRandomRWFile>* file,
                           IODebugContext* debug) override {
    changes_in_place += IsTable(path);
    return target()->NewRandomRWFile(path, options, file, debug);
  }
  IOStatus Truncate(const std::string& path, size_t size, const IOOptions& options,
                    IODebugContext* debug) override {
    changes_in_place += IsTable(path);
    return target()->Truncate(path, size, options, debug);
  }

  IOStatus GetFreeSpace(const std::string& path, const IOOptions& options, uint64_t* bytes,
                        IODebugContext* debug) override {
    if (capacity_bytes == 0 || path.find("/slow") == std::string::npos) {
      return target()->GetFreeSpace(path, options, bytes, debug);
    }
    *bytes = Excess(capacity_bytes, test::DiskUsage(path));
    return IOStatus::OK();
  }

  std::atomic<uint64_t> capacity_bytes = 0;  // 0 for that of the real disk
  std::atomic<int> changes_in_place = 0;
  std::atomic<int> requests_waiting = 0;
  std::atomic<bool> stalled = false;
  std::atomic<bool> broken = false;
  std::atomic<uint64_t> bad_offset = UINT64_MAX;  // in every table
  std::atomic<int> seek_microseconds = 0;         // by which each read advances `clock`
  std::atomic<uint64_t> read_end = 0;             // of the last read
  std::atomic<int> seeks = 0;                     // reads that did not start there
  ManualClock clock;

 private:
  class Zone final : public rocksdb::FSWritableFileOwnerWrapper {
   public:
    Zone(std::unique_ptr<rocksdb::FSWritableFile> file, SlowDisk& disk)
        : FSWritableFileOwnerWrapper(std::move(file)), disk_(disk) {}
    using FSWritableFileOwnerWrapper::Append;
    using FSWritableFileOwnerWrapper::PositionedAppend;
    IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                    IODebugContext* debug) override {
      return disk_.Request() ? target()->Append(data, options, debug) : IOStatus::IOError("broken");
    }
    IOStatus PositionedAppend(const rocksdb::Slice& data, uint64_t offset, const IOOptions& options,
                              IODebugContext* debug) override {
      ++disk_.changes_in_place;
      return target()->PositionedAppend(data, offset, options, debug);
    }
    IOStatus Truncate(uint64_t size, const IOOptions& options, IODebugContext* debug) override {
      ++disk_.changes_in_place;
      return target()->Truncate(size, options, debug);
    }

   private:
    SlowDisk& disk_;
  };

  class Platter final : public rocksdb::FSRandomAccessFileOwnerWrapper {
   public:
    Platter(std::unique_ptr<rocksdb::FSRandomAccessFile> file, SlowDisk& disk)
        : FSRandomAccessFileOwnerWrapper(std::move(file)), disk_(disk) {}
    IOStatus Read(uint64_t offset, size_t size, const IOOptions& options, rocksdb::Slice* result,
                  char* scratch, IODebugContext* debug) const override {
      disk_.clock.Advance(std::chrono::microseconds(disk_.seek_microseconds));
      disk_.seeks += disk_.read_end.exchange(offset + size) != offset;
      const bool bad_sector = disk_.bad_offset >= offset && disk_.bad_offset < offset + size;
      if (!disk_.Request() || bad_sector) return IOStatus::IOError("broken");
      return target()->Read(offset, size, options, result, scratch, debug);
    }

   private:
    SlowDisk& disk_;
  };

  static bool IsTable(const std::string& path) {
    return path.find("/levels/") != std::string::npos;
  }

  bool Request() {
    ++requests_waiting;
    test::Eventually([&] { return !stalled; });
    --requests_waiting;
    return !broken;
  }
};

class SlowTier : public EngineTest {
 protected:
  SlowTier() {
    options_.file_system = disk_;
    Reopen();
  }
  ~SlowTier() override { disk_->stalled = false; }

  const std::shared_ptr<SlowDisk> disk_ = std::make_shared<SlowDisk>();
};

TEST_F(SlowTier, TablesAreLargeAppendOnlyAndDeletedWhole) {
  const std::vector<ObjectId> ids = Load(6000, 8 * kKiB);
  ASSERT_OK(engine_->Settle());
  const Stats::Slow slow = engine_->stats().slow;
  EXPECT_GT(slow.used_bytes / slow.tables, *options_.fast_size_bytes / 10);
  Remove(Every(ids, 2));
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_GT(engine_->stats().movement.reclaimed_slow_bytes, 0);
  EXPECT_EQ(disk_->changes_in_place, 0);
}

TEST_F(SlowTier, WriterOnAFullDiskWaitsOnlyUntilThereIsRoomForIt) {
  const std::vector<ObjectId> ids = Load(3000, 32 * kKiB);
  Evict(ids);
  Remove(Every(ids, 6));
  ASSERT_OK(engine_->TakeSafepoint());
  const uint64_t stored_bytes = engine_->stats().slow.used_bytes;
  disk_->capacity_bytes = 2 * stored_bytes;
  ASSERT_OK(engine_->TakeSafepoint());
  ASSERT_OK(engine_->Settle());
  // A smaller disk also keeps less room free, so this takes several steps.
  while (engine_->stats().slow.available_bytes >= kMiB / 2) {
    disk_->capacity_bytes -= engine_->stats().slow.available_bytes - kMiB / 4;
    ASSERT_OK(engine_->TakeSafepoint());
  }
  // Small tables of the load may have been merged, but nothing was reclaimed.
  const uint64_t merged_bytes = engine_->stats().movement.rewritten_slow_bytes;
  ASSERT_LT(merged_bytes, stored_bytes / 10);

  EXPECT_OK(engine_->Reserve(kMiB / 2).status());
  const uint64_t rewritten_bytes = engine_->stats().movement.rewritten_slow_bytes - merged_bytes;
  EXPECT_GT(rewritten_bytes, 0);
  EXPECT_LT(rewritten_bytes, stored_bytes / 3);
}

TEST_F(SlowTier, StalledDiskHoldsUpOnlyThoseWhoNeedIt) {
  const std::vector<ObjectId> cold = Load(100, 8 * kKiB);
  Evict(cold);
  const std::vector<ObjectId> fast = Load(100, 8 * kKiB);
  const std::string expected = contents_.at(cold[0]);
  std::string bytes(expected.size(), '\0');
  disk_->stalled = true;
  auto read = std::async(std::launch::async,
                         [&] { return engine_->Read(cold[0], 0, bytes, ReadKind::kUser); });
  auto safepoint = std::async(std::launch::async, [&] { return engine_->TakeSafepoint(); });
  EXPECT_TRUE(test::Eventually([&] { return disk_->requests_waiting == 2; }));

  for (int i = 0; i < 100; ++i) {
    PutRow(std::to_string(i), "row");
    EXPECT_OK(TryRead(Log(test::RandomBytes(20000, ++seed_))));
    EXPECT_OK(TryRead(fast[i]));
    EXPECT_OK(engine_->Sync());
  }
  EXPECT_EQ(disk_->requests_waiting, 2);
  disk_->stalled = false;
  EXPECT_OK(read.get());
  EXPECT_TRUE(bytes == expected);
  EXPECT_OK(safepoint.get());
}

TEST_F(SlowTier, AnnouncedStreamReadsNoSectorTwice) {
  const std::vector<ObjectId> ids = Load(100, 128 * kKiB);
  Evict(ids);
  Reopen();
  disk_->seeks = 0;
  const PrefetchHandle announced = engine_->Prefetch(ids);
  for (const ObjectId id : ids) ASSERT_OK(TryRead(id));
  EXPECT_GT(engine_->stats().slow.traffic.reads, engine_->stats().slow.tables);
  EXPECT_LE(disk_->seeks, engine_->stats().slow.tables);
}

TEST_F(SlowTier, BrokenDiskGivesErrorsUntilItIsBack) {
  const std::vector<ObjectId> cold = Load(100, 8 * kKiB);
  Evict(cold);
  disk_->broken = true;
  EXPECT_EQ(TryRead(cold[0]).code(), EIO);
  Status status;
  while ((status = engine_->Reserve(kMiB).status()).ok()) Load(8, 32 * kKiB);
  EXPECT_EQ(status.code(), EIO);
  EXPECT_EQ(engine_->TakeSafepoint().code(), EIO);
  EXPECT_TRUE(engine_->stats().slow.failing);
  PutRow("metadata", "goes on");
  EXPECT_OK(engine_->Sync());

  disk_->broken = false;
  EXPECT_TRUE(test::Eventually([&] { return engine_->Reserve(kMiB).ok(); }));
  Load(2000, 8 * kKiB);
  ExpectAllReadable();
}

TEST_F(SlowTier, BadSectorHoldsUpNoRewriteAndItsRecordIsKept) {
  const std::vector<ObjectId> ids = Load(100, 16 * kKiB);
  Evict(ids);
  Remove(Every(ids, 2));
  disk_->bad_offset = 11 * 16 * kKiB + 8 * kKiB;
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_EQ(engine_->stats().slow.tables, 2);  // the new one, and the old one for that record
  disk_->bad_offset = UINT64_MAX;
  Reopen();
  ExpectAllReadable();

  Remove({ids[11]});
  ASSERT_OK(engine_->TakeSafepoint());
  EXPECT_EQ(engine_->stats().slow.tables, 1);
}

TEST_F(SlowTier, RepairThrowsNothingAwayWhileTheDiskFails) {
  Evict(Load(100, 8 * kKiB));
  disk_->broken = true;
  EXPECT_EQ(engine_
                ->Scrub(
                    true, [](ObjectId, std::string_view) {}, &Proceed)
                .code(),
            EIO);
  disk_->broken = false;
  ExpectAllReadable();
}

TEST_F(SlowTier, DeletingWhatAStalledDemotionHoldsLeavesRoomToWrite) {
  Load(2000, 8 * kKiB);
  ASSERT_OK(engine_->TakeSafepoint());
  const std::vector<ObjectId> recent = Load(400, 8 * kKiB);
  disk_->stalled = true;
  auto safepoint = std::async(std::launch::async, [&] { return engine_->TakeSafepoint(); });
  EXPECT_TRUE(test::Eventually([&] { return disk_->requests_waiting == 1; }));
  Remove(recent);
  EXPECT_TRUE(test::Eventually([&] { return engine_->stats().fast.unbacked_bytes == 0; }));
  Load(400, 8 * kKiB);
  EXPECT_EQ(disk_->requests_waiting, 1);
  disk_->stalled = false;
  EXPECT_OK(safepoint.get());
}

TEST_F(SlowTier, MigrationGivesWayOnlyWhileReadersWait) {
  const std::vector<ObjectId> cold = Every(Load(3000, 8 * kKiB), 100);
  EXPECT_EQ(engine_->stats().movement.throttled_writes, 0);
  size_t next = 0;
  EXPECT_TRUE(test::Eventually([&] {
    Must(TryRead(cold[next++ % cold.size()]));
    Load(128, 8 * kKiB);
    return engine_->stats().movement.throttled_writes > 0;
  }));
}

TEST_F(SlowTier, TableWhereReadsClusterGivesUpItsRecordsInOnePass) {
  options_.techniques.read_ahead = false;
  options_.clock = &disk_->clock;
  Reopen();
  const std::vector<ObjectId> ids = Load(12000, 2 * kKiB);
  Evict(ids);
  disk_->seek_microseconds = 2000;
  // Each is read once, so none is hot by itself. The stride keeps the reads from being a sweep.
  // They keep the disk busy for a little more than a second.
  for (size_t i = 0; i < 510; ++i) ASSERT_OK(TryRead(ids[i * 577 % 1500]));
  EXPECT_TRUE(
      test::Eventually([&] { return engine_->stats().movement.promoted_by_popularity_bytes > 0; }));
}

}  // namespace
}  // namespace hotrapfs::tiering
