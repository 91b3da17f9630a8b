#include "tiering/disk/local_file_system.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include <array>
#include <filesystem>
#include <fstream>
#include <thread>

#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/zoned_btrfs.h"

namespace hotrapfs::tiering {
namespace {

// For the rest of the calling thread's life.
void MakeFstatfsFail() {
  std::array<sock_filter, 4> steps = {{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_fstatfs},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EIO},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
  }};
  const sock_fprog filter{steps.size(), steps.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
  struct statfs unused {};
  ASSERT_TRUE(fstatfs(0, &unused) != 0 && errno == EIO);
}

// tools/boot-trial fills a real one.
TEST(LocalFiles, OnZonedBtrfsNeitherDeadBytesNorItsOwnZonesAreFree) {
  const test::ScratchDirectory sysfs;
  const auto set = [&](const std::string& attribute, const std::string& value) {
    const std::filesystem::path file = std::filesystem::path(sysfs.path()) / attribute;
    std::filesystem::create_directories(file.parent_path());
    std::ofstream(file) << value << "\n";
  };
  EXPECT_EQ(UnusableInZones(sysfs.path()), 0);
  set("allocation/data/bytes_zone_unusable", "12288");
  set("devices/sda/queue/zoned", "none");
  set("devices/sda/queue/chunk_sectors", "1024");
  EXPECT_EQ(UnusableInZones(sysfs.path()), 0);
  set("devices/sdb/queue/zoned", "host-managed");
  set("devices/sdb/queue/chunk_sectors", "524288");
  EXPECT_EQ(UnusableInZones(sysfs.path()), (uint64_t{2} << 30) + 12288);
}

TEST(LocalFiles, AreReadInTheSectorsThatTheirFilesystemStates) {
  const test::ScratchDirectory scratch;
  const Disk disk(scratch.path(), LocalFileSystem());
  const std::string bytes = test::RandomBytes(20'000, 1);
  ASSERT_OK(disk.Replace("file", bytes));
  struct statx file {};
  ASSERT_EQ(statx(AT_FDCWD, disk.Path("file").c_str(), 0, STATX_DIOALIGN, &file), 0);
  const size_t sector_bytes = file.stx_dio_offset_align == 512 ? 512 : 4096;
  const FileBytes read = test::Must(test::Must(disk.Open("file"))->Read(700, 4000));
  EXPECT_TRUE(read.view() == bytes.substr(700, 4000));
  EXPECT_TRUE(read.surplus() == bytes.substr(4700, sector_bytes - 4700 % sector_bytes));
}

TEST(LocalFiles, AreWrittenAndReadAlthoughFstatfsFails) {
  const test::ScratchDirectory scratch;
  const Disk disk(scratch.path(), LocalFileSystem());
  std::jthread([&] {
    MakeFstatfsFail();
    ASSERT_OK(disk.Replace("file", "contents"));
    EXPECT_EQ(test::Must(test::Must(disk.Open("file"))->Read(3, 5)).view(), "tents");
  }).join();
}

}  // namespace
}  // namespace hotrapfs::tiering
