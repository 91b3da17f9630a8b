// Power cuts during the work that the main sweep does not reach: a repair, sorting, the migration,
// and writing to a full fast tier.

#include <gmock/gmock.h>

#include <filesystem>

#include "base/manual_clock.h"
#include "objstore/recover.h"
#include "tests/crash/aged_store.h"

namespace hotrapfs::objstore {
namespace {

using ::testing::HasSubstr;
using ::testing::IsEmpty;

// Runs `work` on `image`, and gives `check` the disks as a power cut at each I/O would leave them.
void ForEachCut(const test::DiskImage& image, const std::function<void(SimulatedStore&)>& work,
                const std::function<void(SimulatedStore&)>& check) {
  std::vector<std::pair<test::DiskImage, std::string>> cuts;
  SimulatedStore store(image);
  store.disk().SetHook([&](const test::SimulatedDisk::Io& io, const test::DiskModel& model) {
    test::DiskImage cut = model.Image(test::Survival::kNames);
    if (cuts.empty() || cuts.back().first != cut)
      cuts.emplace_back(std::move(cut), fmt::format("before {} {}", io.call, io.path));
    return rocksdb::IOStatus::OK();
  });
  work(store);
  store.disk().SetHook(nullptr);
  EXPECT_GT(cuts.size(), 20);
  for (const auto& [cut, moment] : cuts) {
    SCOPED_TRACE(moment);
    SimulatedStore after(cut);
    ASSERT_NO_THROW(check(after));
    if (::testing::Test::HasFailure()) return;
  }
}

TEST(Rebuilding, SurvivesAPowerCutAtAnyIo) {
  const AgedStore& aged = AgedStore::Get();
  test::DiskImage image = aged.image;
  image.erase("fast/db/CURRENT");
  const auto repair = [](SimulatedStore& store) {
    EXPECT_TRUE(store.Check({.repair = true}).sound());
  };
  ForEachCut(image, repair, [&](SimulatedStore& store) {
    if (!store.Open().ok()) {
      repair(store);
      ASSERT_OK(store.Open());
    }
    ExpectWhole(ReadBack(store, aged.files));
  });
}

TEST(Sorting, SurvivesAPowerCutAtAnyIo) {
  // Slow tables then have 4 MiB, so sorting takes two steps.
  const auto open = [](SimulatedStore& store) {
    store.options().engine.fast_size_bytes = 16 * kMiB;
    Must(store.Open());
  };
  SimulatedStore mail;
  open(mail);
  FileSet files;
  for (int user = 0; user < 5; ++user) mail.MakeDirectory(std::to_string(user));
  for (int i = 0; i < 50; ++i) {
    const std::string path = fmt::format("{}/{}", i % 5, i);
    mail.MakeFile(path, files[path] = RandomBytes(100'000, i));
    if (i % 10 == 9) Must(mail.store().TakeSafepoint());
  }
  ASSERT_OK(mail.Close());

  const auto sort = [&](SimulatedStore& store) {
    open(store);
    store.Evict("");
    EXPECT_EQ(store.store().stats().engine.slow.tables, 2);
  };
  ForEachCut(ImageOf(mail.scratch().path()), sort, [&](SimulatedStore& store) {
    SimulatedStore alone(Without(ImageOf(store.scratch().path()), "fast"));
    Must(Recover(alone.options().engine, IgnoreProgress));
    for (SimulatedStore* survivor : {&store, &alone}) {
      open(*survivor);
      EXPECT_TRUE(survivor->AllFiles() == files);
    }
  });
}

class Migration : public ::testing::Test {
 protected:
  Migration() {
    const test::ScratchDirectory unpacked;
    const std::string command =
        fmt::format("tar --no-same-owner -C '{}' -xf '{}/tests/fixtures/format-1.tar.gz'",
                    unpacked.path(), HOTRAPFS_SOURCE_DIR);
    EXPECT_EQ(std::system(command.c_str()), 0);
    image_ = ImageOf(unpacked.path());
  }

  static FileSet FilesOf(SimulatedStore& store, tiering::OpenMode mode) {
    store.options().engine.mode = mode;
    store.options().engine.fast_size_bytes.reset();
    Must(store.Open());
    return store.AllFiles();
  }

  test::DiskImage image_;
};

TEST_F(Migration, ReadingChangesNothing) {
  SimulatedStore store(image_);
  const FileSet files = FilesOf(store, tiering::OpenMode::kReadOnly);
  ASSERT_OK(store.Close());
  EXPECT_THAT(ExportAndReadBack(store, files).wrong, IsEmpty());
  for (const auto& [path, bytes] : ImageOf(store.scratch().path())) {
    EXPECT_TRUE(image_.contains(path) && (!bytes || *bytes == *image_.at(path))) << path;
  }
}

TEST_F(Migration, KeepsTheSlowTablesAndSurvivesAPowerCutAtAnyIo) {
  SimulatedStore original(image_);
  const FileSet files = FilesOf(original, tiering::OpenMode::kReadOnly);
  ASSERT_GT(files.size(), 3);
  const auto migrate = [&](SimulatedStore& store) {
    FilesOf(store, tiering::OpenMode::kExisting);
    EXPECT_TRUE(test::Eventually([&] { return store.store().stats().engine.safepoint.taken > 0; }));
    ASSERT_OK(store.Close());
    const test::DiskImage after = ImageOf(store.scratch().path());
    for (const auto& [path, bytes] : image_) {
      if (path.starts_with("slow/levels/")) {
        EXPECT_TRUE(after.contains(path) && *after.at(path) == *bytes) << path;
      }
    }
    // This line is what makes the programs of format 1 refuse it.
    for (const char* label : {"fast/label", "slow/label"})
      EXPECT_THAT(*after.at(label), HasSubstr("\nformat 2\n"));
  };
  ForEachCut(image_, migrate, [&](SimulatedStore& store) {
    EXPECT_TRUE(FilesOf(store, tiering::OpenMode::kExisting) == files);
    EXPECT_EQ(store.Faults(), "");
  });
}

TEST(UnsyncedWrite, IsDurableWithinFiveSeconds) {
  ManualClock clock;
  SimulatedStore store;
  store.options().engine.clock = &clock;
  ASSERT_OK(store.Open());
  const auto survivors = [&] {
    SimulatedStore after(store.disk().Image(test::Survival::kNothing));
    Must(after.Open());
    return after.AllFiles();
  };
  store.MakeFile("f", "data");
  EXPECT_THAT(survivors(), IsEmpty());

  clock.Advance(std::chrono::seconds(3));
  ASSERT_TRUE(test::Eventually([&] { return store.store().stats().dirty_bytes == 0; }));
  clock.Advance(std::chrono::seconds(2));
  EXPECT_TRUE(test::Eventually([&] { return survivors() == FileSet{{"f", "data"}}; }));
}

TEST(FullFastTier, PowerCutAtAnyIoKeepsWhatWasSynced) {
  constexpr int kFilesBefore = 40;
  const auto contents = [](int i) { return RandomBytes(400'000, i); };
  const auto write = [&](SimulatedStore& store, int first, int limit) {
    store.options().engine.fast_size_bytes = 16 * kMiB;
    Must(store.Open());
    for (int i = first; i < limit; ++i) {
      Must(store.files().Sync(store.MakeFile(std::to_string(i), contents(i))));
      // This file tells the check that the fsync had returned.
      store.MakeFile(fmt::format("synced-{}", i));
    }
  };
  SimulatedStore full;
  write(full, 0, kFilesBefore);
  ASSERT_OK(full.Close());

  const auto write_more = [&](SimulatedStore& store) {
    write(store, kFilesBefore, kFilesBefore + 12);
    Must(store.store().TakeSafepoint());  // in case the thread has not demoted yet
    const tiering::Stats::Movement movement = store.store().stats().engine.movement;
    EXPECT_GT(movement.demoted_bytes, 0);
    EXPECT_GT(movement.dropped_bytes, 0);
  };
  FileSet expected;
  for (int i = 0; i < kFilesBefore + 12; ++i) expected[std::to_string(i)] = contents(i);
  ForEachCut(ImageOf(full.scratch().path()), write_more, [&](SimulatedStore& store) {
    write(store, 0, 0);
    FileSet synced = expected;
    std::erase_if(synced,
                  [&](const auto& file) { return !store.Find("synced-" + file.first).ok(); });
    EXPECT_GE(synced.size(), kFilesBefore);
    ExpectWhole(ReadBack(store, synced));
  });
}

}  // namespace

}  // namespace hotrapfs::objstore
