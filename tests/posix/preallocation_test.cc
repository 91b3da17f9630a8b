// fallocate, on a slow disk that fills up.

#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "tests/mounted/scratch_disk.h"
#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

constexpr uint64_t kPage = 4 * kKiB;
constexpr uint64_t kRoom = 24 * kMiB;

class PreallocationTest : public ::testing::Test {
 protected:
  void TearDown() override {
    store_.Unmount();
    EXPECT_NO_THROW(MustHotrapfs({"check", "--deep", store_.fast(), store_.slow()}));
  }

  UniqueFd OpenFile(const std::string& name) { return Open(store_.path(name), O_CREAT | O_RDWR); }
  struct statvfs Space() {
    struct statvfs space {};
    Do(statvfs(store_.path().c_str(), &space));
    return space;
  }
  // Writes until not even a page is accepted.
  void Fill() {
    const UniqueFd filler = Open(store_.path("filler"), O_CREAT | O_WRONLY | O_APPEND);
    for (const uint64_t size : {kMiB, 16 * kPage, kPage}) {
      while (write(filler.get(), RandomBytes(size, ++seed_).data(), size) > 0) continue;
      ASSERT_EQ(errno, ENOSPC);
    }
  }

  ScratchDisk slow_{128 * kMiB};
  MountedStore store_{MountedStore::Layout{.options = "fast_size=128M", .slow = slow_.store()}};
  int seed_ = 0;
};

TEST_F(PreallocationTest, RoomOutlastsACrashAndAFullStore) {
  const struct statvfs before = Space();
  Do(fallocate(OpenFile("file").get(), 0, 0, kRoom));
  EXPECT_GE(before.f_bavail - Space().f_bavail, kRoom / kPage);
  EXPECT_GE(Space().f_blocks - Space().f_bfree, kRoom / kPage);
  SyncFile(store_.path("file"));
  store_.Kill();
  store_.Mount();
  EXPECT_EQ(Stat(store_.path("file")).st_blocks, kRoom / 512);

  Fill();
  const UniqueFd file = OpenFile("file");
  EXPECT_EQ(ErrnoOf(fallocate(file.get(), 0, kRoom, kRoom)), ENOSPC);
  EXPECT_EQ(Stat(file).st_size, kRoom);
  // Single pages in any order cost the most metadata, and the filler takes whatever comes free.
  std::vector<uint64_t> pages(kRoom / kPage);
  std::iota(pages.begin(), pages.end(), 0);
  std::shuffle(pages.begin(), pages.end(), std::mt19937(1));
  const std::string bytes = RandomBytes(kRoom, 0);
  for (const uint64_t page : pages) {
    WriteAt(file, page * kPage, std::string_view(bytes).substr(page * kPage, kPage));
    if (page % 2048 == 0) Fill();
  }
  Do(fsync(file.get()));
  EXPECT_EQ(Stat(file).st_blocks, kRoom / 512);
  MustHotrapfs({"sync", store_.path()});
  DropCachedPages(store_.path("file"));
  EXPECT_TRUE(ReadFile(store_.path("file")) == bytes);
}

TEST_F(PreallocationTest, DeletedFilesMakeRoomAtOnce) {
  const uint64_t most = Space().f_bavail * kPage / 4 * 3;
  WriteFile(store_.path("data"), RandomBytes(most, 1));
  store_.PushToSlow();
  Do(unlink(store_.path("data").c_str()));
  for (const std::string name : {"first", "second"}) {
    // The kernel tells the daemon a moment later that it has let go of a deleted file.
    EXPECT_TRUE(Eventually([&] { return fallocate(OpenFile(name).get(), 0, 0, most) == 0; }));
    EXPECT_EQ(ErrnoOf(fallocate(OpenFile("other").get(), 0, 0, most)), ENOSPC);
    Do(unlink(store_.path(name).c_str()));
  }
}

}  // namespace
}  // namespace hotrapfs::test
