// A mount as the upper layer of overlayfs.

#include <absl/cleanup/cleanup.h>
#include <sys/mount.h>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

using OverlayTest = PosixTest;

void ExpectWhiteout(const std::string& path) {
  EXPECT_EQ(Stat(path).st_mode, S_IFCHR) << path;
  EXPECT_EQ(Stat(path).st_rdev, 0) << path;
}

TEST_F(OverlayTest, RenameLeavesAWhiteout) {
  const auto rename_out = [](const char* from, const char* to, unsigned more = 0) {
    return ErrnoOf(renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_WHITEOUT | more));
  };
  for (const char* name : {"a", "c"}) WriteFile(name, name);
  for (const char* name : {"d", "e"}) Do(mkdir(name, 0755));
  EXPECT_EQ(rename_out("a", "b"), 0);
  EXPECT_EQ(rename_out("b", "c", RENAME_NOREPLACE), EEXIST);
  EXPECT_EQ(rename_out("b", "c"), 0);
  EXPECT_EQ(rename_out("d", "e/d"), 0);
  NowAndWhenCold([] {
    for (const char* name : {"a", "b", "d"}) ExpectWhiteout(name);
    EXPECT_EQ(ReadFile("c"), "a");
    EXPECT_EQ(Stat(".").st_nlink, 3);
  });
}

TEST_F(OverlayTest, UpperLayerHoldsChangesToTheLower) {
  const std::string lower = store_.scratch().Subdirectory("lower");
  const std::string merged = store_.scratch().Subdirectory("merged");
  for (const char* name : {"/changed", "/deleted", "/renamed"}) WriteFile(lower + name, name);
  for (const char* name : {"upper", "work"}) Do(mkdir(name, 0755));
  const std::string options = "lowerdir=" + lower + ",upperdir=upper,workdir=work";
  Do(mount("overlay", merged.c_str(), "overlay", 0, options.c_str()));
  const absl::Cleanup unmount = [&] { umount(merged.c_str()); };

  WriteAt(Open(merged + "/changed", O_WRONLY), 0, "+");
  Do(unlink((merged + "/deleted").c_str()));
  Do(rename((merged + "/renamed").c_str(), (merged + "/new").c_str()));
  EXPECT_EQ(ListNames(merged).size(), 2);
  EXPECT_EQ(ReadFile("upper/changed"), "+changed");
  EXPECT_EQ(ReadFile(merged + "/new"), "/renamed");
  ExpectWhiteout("upper/deleted");
  ExpectWhiteout("upper/renamed");
}

}  // namespace
}  // namespace hotrapfs::test
