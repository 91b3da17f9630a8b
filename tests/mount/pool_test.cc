// SLOW on a mergerfs pool of two disks, with the options that docs/operating.md gives it.
#include <filesystem>

#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

class Pool {
 public:
  Pool() {
    MustExecute({"mergerfs", "-o",
                 "category.create=mfs,category.search=newest,moveonenospc=true,minfreespace=0",
                 disks_[0].path() + ":" + disks_[1].path(), scratch_.path()});
  }
  ~Pool() { Execute({"umount", "--lazy", scratch_.path()}); }

  std::string store() const { return scratch_.path() + "/store"; }
  uint64_t FreeBytes() const { return disks_[0].FreeBytes() + disks_[1].FreeBytes(); }

 private:
  const ScratchDisk disks_[2] = {ScratchDisk(96 * kMiB), ScratchDisk(160 * kMiB)};
  const ScratchDirectory scratch_;
};

TEST(MergerfsPool, FillsBothDisksAndGivesAllBackAfterTheFastDiskIsLost) {
  const Pool pool;
  const uint64_t free_bytes = pool.FreeBytes();
  MountedStore store(Layout{.slow = pool.store()});
  FileSet files{store.path("d"), 400, kMiB};
  ASSERT_EQ(WriteUntilRefused(files), ENOSPC);
  EXPECT_GT(files.count * kMiB, free_bytes * 3 / 4);
  EXPECT_TRUE(Succeeded(Hotrapfs({"sync", store.path()})));

  for (const int kept = files.count / 2; files.count > kept;) {
    std::filesystem::remove(files.Path(--files.count));
  }
  MustHotrapfs({"sync", store.path()});
  const FileSet more{store.path("more"), files.count / 2, kMiB, 2};
  more.Write();
  MustHotrapfs({"sync", store.path()});
  store.Kill();

  std::filesystem::remove_all(store.fast());
  std::filesystem::create_directory(store.fast());
  MustHotrapfs({"recover", store.fast(), store.slow()});
  store.Mount();
  EXPECT_TRUE(files.IsWhole());
  EXPECT_TRUE(more.IsWhole());
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

}  // namespace
}  // namespace hotrapfs::test
