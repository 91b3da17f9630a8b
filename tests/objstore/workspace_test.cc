// Check and export in little memory, and the order in which export reads.

#include <rocksdb/file_system.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>

#include "objstore/export.h"
#include "objstore/spill/external_sort.h"
#include "objstore/spill/paged_array.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

TEST(PagedArray, AgreesWithAVectorInThreePagesOfMemory) {
  const test::ScratchDirectory scratch;
  PagePool pool(3 * PagePool::kPageBytes, scratch.path());
  PagedArray<uint64_t> array(pool);
  std::mt19937_64 random(1);
  for (int round = 0; round < 2; ++round, array.Clear()) {
    std::vector<uint64_t> model;
    for (int step = 0; step < 10'000; ++step) {
      array.Append(model.emplace_back(random()));
      const uint64_t changed = random() % model.size();
      array.Set(changed, model[changed] = random());
      const uint64_t read = random() % model.size();
      ASSERT_EQ(array.Get(read), model[read]);
    }
  }
  EXPECT_OK(pool.status());
  EXPECT_TRUE(std::filesystem::is_empty(scratch.path()));
}

TEST(ExternalSort, SortsInMemoryInOneMergeAndInSeveral) {
  const test::ScratchDirectory scratch;
  for (const uint64_t memory_bytes : {64 * kMiB, 4 * kMiB, 64 * kKiB}) {
    ExternalSort sort({memory_bytes, scratch.path()});
    std::vector<std::string> items = {"", RandomBytes(50'000, 1)};
    std::mt19937_64 random(1);
    for (int i = 0; i < 5000; ++i) items.push_back(RandomBytes(random() % 300, random() % 4000));
    for (const std::string& item : items) ASSERT_OK(sort.Add(item));
    std::vector<std::string> sorted;
    ASSERT_OK(sort.Drain([&](std::string_view item) {
      sorted.emplace_back(item);
      return Status();
    }));
    std::sort(items.begin(), items.end());
    EXPECT_TRUE(sorted == items) << memory_bytes;
  }
}

// Notes where the files of slow tables are read.
class WatchedFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  using Place = std::pair<std::string, uint64_t>;

  WatchedFileSystem() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}
  const char* Name() const override { return "Watched"; }

  std::vector<Place> TakeReads() {
    const MutexLock lock(mutex_);
    return std::exchange(reads_, {});
  }

  rocksdb::IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& how,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* opened,
                                        rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewRandomAccessFile(path, how, opened, debug);
    if (!status.ok() || path.find("/levels/") == std::string::npos) return status;
    *opened = std::make_unique<Watched>(std::move(*opened), *this, path);
    return status;
  }

 private:
  struct Watched final : rocksdb::FSRandomAccessFileOwnerWrapper {
    Watched(std::unique_ptr<rocksdb::FSRandomAccessFile> file, WatchedFileSystem& by,
            std::string as)
        : FSRandomAccessFileOwnerWrapper(std::move(file)), watcher(by), path(std::move(as)) {}

    rocksdb::IOStatus Read(uint64_t offset, size_t size, const rocksdb::IOOptions& how,
                           rocksdb::Slice* got, char* buffer,
                           rocksdb::IODebugContext* debug) const override {
      const MutexLock lock(watcher.mutex_);
      watcher.reads_.emplace_back(path, offset);
      return target()->Read(offset, size, how, got, buffer, debug);
    }

    WatchedFileSystem& watcher;
    const std::string path;
  };

  Mutex mutex_;
  std::vector<Place> reads_ GUARDED_BY(mutex_);
};

class WorkspaceTest : public StoreTest {
 protected:
  // Small files in many directories, and large ones that grow in turns, over several slow tables.
  void FillInTurns() {
    for (int i = 0; i < 100; ++i) MakeDirectory(i < 10 ? std::to_string(i) : DirectoryOf(i));
    for (int round = 0; round < 12; ++round) {
      for (int log = 0; log < 4; ++log) {
        const std::string path = fmt::format("{}/log", log);
        const InodeId id = round == 0 ? MakeFile(path) : Id(path);
        Must(Write(id, round * 100'000, RandomBytes(100'000, 4 * round + log)));
      }
      for (int i = 10; i < 100; ++i) {
        MakeFile(fmt::format("{}/{}", DirectoryOf(i), round), RandomBytes(500, 100 * round + i));
      }
      Must(store().Flush());
      if (round % 4 == 3) Evict("");
    }
    Must(Link("0/log", "9/link"));
    MakeFile(".hotrapfs-unfinished", "a name that the export would like to use");
    files_ = AllFiles();
    Must(Close());
  }
  static std::string DirectoryOf(int i) { return fmt::format("{}/{}", i % 10, i); }

  std::map<std::string, std::string> Copied() const {
    std::map<std::string, std::string> all;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(copy_)) {
      if (entry.is_directory()) continue;
      all[entry.path().lexically_relative(copy_)] =
          (std::ostringstream() << std::ifstream(entry.path()).rdbuf()).str();
    }
    return all;
  }

  const Workspace tiny_{16 * kKiB, scratch().Subdirectory("temporary")};
  const std::string copy_ = scratch().path() + "/copy";
  std::map<std::string, std::string> files_;
};

TEST_F(WorkspaceTest, ExportReadsEachSlowTableOnceAndInOrder) {
  FillInTurns();
  tiering::Options watched = options().engine;
  const auto disk = std::make_shared<WatchedFileSystem>();
  watched.file_system = disk;
  const auto forget_opening = [&](const Step& step) {
    if (step.stage == "listing") disk->TakeReads();
    return true;
  };
  const CopyReport report = Must(Export(watched, copy_, forget_opening, tiny_));
  EXPECT_EQ(report.problems, std::vector<std::string>());
  EXPECT_EQ(report.files, files_.size());
  EXPECT_TRUE(Copied() == files_);
  EXPECT_EQ(std::filesystem::hard_link_count(copy_ + "/9/link"), 2);
  EXPECT_FALSE(std::filesystem::exists(copy_ + "/.hotrapfs-unfinished_"));

  const std::vector<WatchedFileSystem::Place> reads = disk->TakeReads();
  ASSERT_GE(reads.size(), 3);
  EXPECT_LE(reads.size(), 8);
  size_t seeks = 0;
  for (size_t i = 1; i < reads.size(); ++i) {
    seeks += reads[i].first != reads[i - 1].first || reads[i].second < reads[i - 1].second;
  }
  EXPECT_LE(seeks, 2);  // from table to table
}

TEST_F(WorkspaceTest, AnExportThatEndsEarlyLeavesOnlyWholeFiles) {
  FillInTurns();
  const auto until_halfway = [](const Step& step) {
    return step.stage != "copying" || step.done < step.total / 2;
  };
  EXPECT_EQ(Export(options().engine, copy_, until_halfway, tiny_).code(), ECANCELED);
  const auto copied = Copied();
  EXPECT_FALSE(copied.empty());
  EXPECT_LT(copied.size(), files_.size());
  EXPECT_TRUE(std::includes(files_.begin(), files_.end(), copied.begin(), copied.end()));
}

TEST_F(WorkspaceTest, ARepairWhoseTemporaryFileFailsChangesNothing) {
  FillInTurns();
  for (const uint64_t memory_bytes : {16 * kKiB, 64 * kKiB, 104 * kKiB}) {
    const Workspace broken{memory_bytes, scratch().path() + "/missing"};
    const Status failed =
        objstore::Check(options().engine, {.repair = true, .workspace = broken}, IgnoreProgress)
            .status();
    EXPECT_NE(failed.message().find("/missing': No such file"), std::string::npos) << memory_bytes;
  }
  EXPECT_EQ(Check({.deep = true, .workspace = tiny_}).faults, 0);
  EXPECT_EQ(Check({.workspace = {.temporary_directory = "/missing"}}).faults, 0);
  ASSERT_OK(Open());
  EXPECT_TRUE(AllFiles() == files_);
}

}  // namespace
}  // namespace hotrapfs::objstore
