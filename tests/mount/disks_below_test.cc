// What the store assumes of the filesystems below it holds on ext4, XFS and btrfs.
#include <fcntl.h>

#include <filesystem>

#include "base/unique_fd.h"
#include "tests/mount/fixtures.h"
#include "tests/mounted/scratch_disk.h"

namespace hotrapfs::test {
namespace {

struct Below {
  std::string name;
  DiskFormat format;
};

void PrintTo(const Below& below, std::ostream* out) { *out << below.name; }

const Below kExt4{"Ext4", {}};
const Below kXfs{"Xfs", {.mkfs = {"mkfs.xfs", "-q"}}};
const Below kBtrfs{"Btrfs", {.mkfs = {"mkfs.btrfs", "-q"}}};
const Below kWithoutTypes{"ListingsWithoutTypes", {.mkfs = {"mkfs.ext4", "-q", "-O^filetype"}}};
const Below kLargeSectors{
    "SectorsOf16KiB",
    {.mkfs = {"mkfs.xfs", "-q", "-ssize=16k", "-bsize=16k"}, .sector_bytes = 16 * kKiB}};

constexpr uint64_t kDiskBytes = 320 * kMiB;  // XFS needs 300

class AnyDisk : public ::testing::TestWithParam<Below> {};

TEST_P(AnyDisk, HoldsBothDirectoriesThroughASafepointAndARecovery) {
  if (!ScratchDisk::KernelSupports(GetParam().format)) GTEST_SKIP() << "it needs Linux 6.15";
  const ScratchDisk disk(kDiskBytes, GetParam().format);
  std::filesystem::create_directory(disk.path() + "/fast");
  MountedStore store(Layout{.fast = disk.path() + "/fast", .slow = disk.store()});
  const FileSet files{store.path("d"), 100, 30'000};
  files.Write();
  MustHotrapfs({"sync", store.path()});
  store.Remount();
  EXPECT_TRUE(files.IsWhole());
  store.Unmount();

  std::filesystem::remove_all(store.fast());
  std::filesystem::create_directory(store.fast());
  MustHotrapfs({"recover", store.fast(), store.slow()});
  store.Mount();
  EXPECT_TRUE(files.IsWhole());
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

INSTANTIATE_TEST_SUITE_P(Below, AnyDisk,
                         ::testing::Values(kExt4, kXfs, kBtrfs, kWithoutTypes, kLargeSectors),
                         ::testing::PrintToStringParamName());

TEST(FullSlowDisk, HolesInColdFilesMakeRoomWithoutASync) {
  const ScratchDisk disk(64 * kMiB);
  MountedStore store(Layout{.slow = disk.store()});
  FileSet files{store.path("d"), 100, kMiB};
  ASSERT_EQ(WriteUntilRefused(files), ENOSPC);
  MustHotrapfs({"evict", store.path()});
  for (int number = 0; number < files.count; ++number) {
    const UniqueFd fd(open(files.Path(number).c_str(), O_WRONLY));
    for (off_t chunk = 0; chunk < 1024 * 1024; chunk += 128 * 1024) {
      ASSERT_EQ(fallocate(fd.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, chunk, 112 * 1024),
                0);
    }
  }
  FileSet more{store.path("more"), 100, kMiB, 2};
  ASSERT_EQ(WriteUntilRefused(more), ENOSPC);
  EXPECT_GT(more.count, files.count / 2);
  EXPECT_TRUE(more.IsWhole());
}

class FullDiskBelow : public ::testing::TestWithParam<Below> {
 protected:
  const ScratchDisk disk_{kDiskBytes, GetParam().format};
};

TEST_P(FullDiskBelow, AllThatWasAcceptedFitsTheSlowDisk) {
  MountedStore store(Layout{.slow = disk_.store()});
  const uint64_t free_bytes = disk_.FreeBytes();
  FileSet files{store.path("d"), 400, kMiB};
  ASSERT_EQ(WriteUntilRefused(files), ENOSPC);
  EXPECT_GT(files.count * kMiB, free_bytes * 3 / 4);
  EXPECT_TRUE(Succeeded(Hotrapfs({"sync", store.path()})));
  for (int number = 0; number < files.count; number += 4) {
    std::filesystem::remove(files.Path(number));
  }
  EXPECT_TRUE(Succeeded(Hotrapfs({"sync", store.path()})));
  FileSet{store.path("more"), files.count / 8, kMiB, 2}.Write();
  EXPECT_TRUE(Succeeded(Hotrapfs({"sync", store.path()})));
}

TEST_P(FullDiskBelow, WritesResumeOnceAnotherProgramLetsGoOfTheFastDisk) {
  MountedStore store(Layout{.fast = disk_.store()});
  const FileSet kept{store.path("kept"), 20, 100 * kKiB};
  kept.Write();
  FileSet accepted{store.path("accepted"), 400, kMiB, 2};
  std::filesystem::create_directory(accepted.directory);
  SyncFile(kept.Path(19));

  const std::string filler = disk_.path() + "/filler";
  EXPECT_TRUE(Refused(Execute({"dd", "if=/dev/zero", "of=" + filler, "bs=64K"}), "No space"));
  EXPECT_EQ(WriteUntilRefused(accepted), ENOSPC);
  // Each of these may be refused. What matters is that the log meets the full disk.
  for (int i = 0; i < 3; ++i) {
    Execute({"dd", "of=" + store.path("small"), "conv=fsync"}, {.input = std::to_string(i)});
  }
  EXPECT_TRUE(kept.IsWhole());

  std::filesystem::remove(filler);
  const FileSet resumed{store.path("resumed"), 10, kMiB, 3};
  const auto write = [&] {
    resumed.Write();
    SyncFile(resumed.Path(9));
  };
  EXPECT_TRUE(Eventually([&] { return ErrnoOf(write) == 0; }));
  store.Remount();
  EXPECT_TRUE(accepted.IsWhole());
  EXPECT_TRUE(resumed.IsWhole());
}

INSTANTIATE_TEST_SUITE_P(Below, FullDiskBelow, ::testing::Values(kXfs, kBtrfs),
                         ::testing::PrintToStringParamName());

}  // namespace
}  // namespace hotrapfs::test
