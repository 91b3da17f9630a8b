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
