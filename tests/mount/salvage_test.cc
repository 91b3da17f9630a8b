// Getting files out of a damaged store: dry runs, export and -o degraded.

#include <filesystem>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

// `cold_` is in the safepoint and only on the slow disk. `recent_` is only on the fast disk.
class Salvage : public ::testing::Test {
 protected:
  void SetUp() override {
    cold_.Write();
    store_.PushToSlow();
    MustHotrapfs({"sync", store_.path()});
    recent_.Write();
    store_.Unmount();
  }

  Outcome Run(Command words) {
    words.insert(words.end(), {store_.fast(), store_.slow()});
    return Hotrapfs(words);
  }
  Outcome Export() { return Hotrapfs({"export", store_.fast(), store_.slow(), out_}); }
  FileSet Exported(FileSet files) {
    files.directory = out_ / std::filesystem::path(files.directory).filename();
    return files;
  }
  std::string State() { return Fingerprint(store_.fast()) + Fingerprint(store_.slow()); }

  MountedStore store_;
  const FileSet cold_{store_.path("cold"), 10, 40 * kKiB, 1};
  const FileSet recent_{store_.path("recent"), 10, 40 * kKiB, 2};
  const std::string out_ = store_.scratch().path() + "/out";
};

TEST_F(Salvage, MemoryIsASizeAndTemporaryFilesStayOutOfTheStore) {
  EXPECT_TRUE(Succeeded(Run({"check", "--memory", "16M"})));
  EXPECT_TRUE(Succeeded(Run({"recover", "--dry-run", "--memory=1%"})));
  EXPECT_TRUE(
      Succeeded(Hotrapfs({"export", "--memory", "1G", store_.fast(), store_.slow(), out_})));
  EXPECT_TRUE(Refused(Run({"check", "--memory", "lots"}), "--memory", 2));
  EXPECT_TRUE(Refused(Run({"recover", "--memory", "32"}), "at least 16", 2));
  EXPECT_TRUE(Refused(
      Execute({"env", "TMPDIR=" + store_.slow(), Binary(), "check", store_.fast(), store_.slow()}),
      "TMPDIR", 2));
}

TEST_F(Salvage, DryRunSaysWhatTheRepairThenDoes) {
  ASSERT_EQ(FlipBitOf(cold_.Bytes(7), store_.slow()), 1);
  const std::string before = State();
  EXPECT_TRUE(Refused(Run({"check", "--dry-run"}), "--repair", 2));
  const Outcome preview = Run({"check", "--deep", "--repair", "--dry-run"});
  EXPECT_TRUE(Refused(preview, "dry run"));
  EXPECT_TRUE(Contains(preview.out, "'/cold/7' is damaged\n  would have: "));
  EXPECT_EQ(State(), before);

  EXPECT_TRUE(Contains(Run({"check", "--deep", "--repair"}).out, "is damaged\n  repaired: "));
  const Outcome later = store_.Check();
  EXPECT_TRUE(Succeeded(later));
  EXPECT_TRUE(Contains(later.out, "\n  '/cold/7'\n"));
  store_.Mount();
  EXPECT_EQ(ErrnoOf([&] { ReadFile(cold_.Path(7)); }), EIO);
  cold_.Write();
  EXPECT_TRUE(cold_.IsWhole());
}

TEST_F(Salvage, TheFastDirectoryAloneGivesUpWhatItHas) {
  std::filesystem::remove_all(store_.slow());
  const std::string before = Fingerprint(store_.fast());
  EXPECT_TRUE(Refused(Export(), "'/cold/3'"));
  EXPECT_TRUE(Exported(recent_).IsWhole());
  EXPECT_FALSE(std::filesystem::exists(Exported(cold_).Path(3)));

  const Outcome check = Run({"check"});
  EXPECT_EQ(check.exit_code, 1);
  EXPECT_TRUE(Contains(check.out, "cannot be mounted"));
  EXPECT_TRUE(Contains(check.out, "10 files have lost data"));

  store_.Mount("degraded");
  EXPECT_TRUE(recent_.IsWhole());
  EXPECT_EQ(std::filesystem::file_size(cold_.Path(3)), cold_.size_bytes);
  EXPECT_EQ(ErrnoOf([&] { ReadFile(cold_.Path(3)); }), EIO);
  store_.Unmount();
  EXPECT_EQ(Fingerprint(store_.fast()), before);
}

TEST_F(Salvage, TheSlowDirectoryAloneGivesUpItsSafepoint) {
  std::filesystem::remove_all(store_.fast());
  const std::string before = Fingerprint(store_.slow());
  EXPECT_TRUE(Contains(Export().out, "exported 10 files"));
  EXPECT_TRUE(Exported(cold_).IsWhole());
  store_.Mount("degraded");
  EXPECT_TRUE(cold_.IsWhole());
  store_.Unmount();
  EXPECT_EQ(Fingerprint(store_.slow()), before);
}

TEST_F(Salvage, RehearsingARecoveryLeavesTheStoreAsItIs) {
  const std::string before = State();
  const Outcome preview = Run({"recover", "--dry-run"});
  EXPECT_TRUE(Succeeded(preview));
  EXPECT_TRUE(preview.out.starts_with("would recover the store as of ")) << preview.out;
  EXPECT_EQ(State(), before);
  store_.Mount();
  EXPECT_TRUE(recent_.IsWhole());
}

TEST_F(Salvage, RecoveryNamesTheFilesOfALostTable) {
  std::filesystem::remove_all(store_.fast());
  std::filesystem::create_directory(store_.fast());
  for (const auto& table : std::filesystem::directory_iterator(store_.slow() + "/levels")) {
    std::filesystem::remove(table);
  }
  EXPECT_TRUE(Contains(Run({"recover", "--dry-run"}).out, "\n  '/cold/3'\n"));
  const Outcome recovery = Run({"recover"});
  EXPECT_TRUE(Succeeded(recovery));
  EXPECT_TRUE(Contains(recovery.out, "\n  '/cold/3'\n"));
  EXPECT_TRUE(Succeeded(store_.Check()));
  store_.Mount();
  EXPECT_EQ(ErrnoOf([&] { ReadFile(cold_.Path(3)); }), EIO);
}

TEST_F(Salvage, DegradedMountStaysReadOnly) {
  const std::string before = State();
  store_.Mount("degraded,rw");
  EXPECT_TRUE(cold_.IsWhole());
  EXPECT_EQ(ErrnoOf([&] { recent_.Write(); }), EROFS);
  EXPECT_TRUE(
      Refused(Hotrapfs({"mount", store_.fast(), store_.slow(), store_.path(), "-o", "remount,rw"}),
              "degraded"));
  EXPECT_TRUE(recent_.IsWhole());
  store_.Unmount();
  EXPECT_EQ(State(), before);
}

}  // namespace
}  // namespace hotrapfs::test
