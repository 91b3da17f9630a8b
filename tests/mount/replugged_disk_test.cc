// The slow disk drops out, and something is mounted at its path again.
#include <filesystem>

#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

class RepluggedDisk : public ::testing::Test {
 protected:
  void SetUp() override {
    cold_.Write();
    store_.PushToSlow();
    // Opens the table. The files are large, so that the others are not read along with it.
    ASSERT_TRUE(ReadFile(cold_.Path(0)) == cold_.Bytes(0));
  }

  bool Failing() const { return store_.Stats()["slow.failing"] == 1; }
  int ErrnoOfColdRead() const {
    return ErrnoOf([&] { ReadFile(cold_.Path(cold_.count - 1)); });
  }
  Outcome Sync() const { return Hotrapfs({"sync", store_.path()}); }

  void ExpectFullService() {
    EXPECT_TRUE(Eventually([&] { return !Failing(); }));
    EXPECT_TRUE(cold_.IsWhole());
    WriteFile(store_.path("after"), "bytes");
    EXPECT_TRUE(Succeeded(Sync()));
    store_.Unmount();
    EXPECT_TRUE(Succeeded(store_.Check()));
  }

  const ScratchDisk disk_{200 * kMiB};
  MountedStore store_{Layout{.slow = disk_.store()}};
  const FileSet cold_{store_.path("cold"), 8, 2 * kMiB};
};

TEST_F(RepluggedDisk, IsLetGoOnceItFailsAndServesAgain) {
  disk_.Fail();
  EXPECT_EQ(ErrnoOfColdRead(), EIO);
  EXPECT_TRUE(Failing());
  WriteFile(store_.path("meanwhile"), RandomBytes(100 * kKiB, 9));
  EXPECT_TRUE(Refused(Sync(), "slow disk is away"));
  EXPECT_TRUE(Refused(Hotrapfs({"a:b", store_.path(), "-o", "remount,fast_size=200M"}), "away"));

  // The daemon's probe may have the disk busy for a moment.
  EXPECT_TRUE(Eventually([&] { return Execute({"umount", disk_.path()}).exit_code == 0; }));
  disk_.Mount();
  ExpectFullService();
}

TEST_F(RepluggedDisk, IsMissedByAnIdleStoreAndLockedAgain) {
  disk_.Unplug();
  EXPECT_TRUE(Eventually([&] { return Failing(); }));
  disk_.Mount();
  EXPECT_TRUE(Eventually([&] { return !Failing(); }));
  EXPECT_NE(Execute({"flock", "--nonblock", store_.slow(), "true"}).exit_code, 0);
  ExpectFullService();
}

TEST_F(RepluggedDisk, NoOtherDirectoryIsTakenForIt) {
  MountedStore other;
  other.Unmount();
  const std::string older = store_.scratch().path() + "/older";
  MustExecute({"cp", "-a", store_.slow(), older});
  WriteFile(store_.path("newer"), RandomBytes(100 * kKiB, 9));
  ASSERT_TRUE(Succeeded(Sync()));
  disk_.Unplug();
  WriteFile(store_.path("meanwhile"), "bytes");

  for (const auto& [stand_in, cause] : {std::pair(store_.scratch().Subdirectory("empty"), "label"),
                                        {other.slow(), "another store"},
                                        {older, "older copy"}}) {
    MustExecute({"cp", "-a", stand_in, store_.slow()});
    const std::string before = Fingerprint(store_.slow());
    EXPECT_TRUE(Refused(Sync(), cause));
    EXPECT_EQ(ErrnoOfColdRead(), EIO);
    EXPECT_TRUE(Failing());
    EXPECT_EQ(Fingerprint(store_.slow()), before);
    std::filesystem::remove_all(store_.slow());
  }
  disk_.Mount();
  ExpectFullService();
}

}  // namespace
}  // namespace hotrapfs::test
