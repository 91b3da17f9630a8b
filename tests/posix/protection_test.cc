// chattr +i and +a.

#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <map>
#include <set>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

int FlagsOf(const std::string& path) {
  int flags = 0;
  Do(ioctl(Open(path, O_RDONLY).get(), FS_IOC_GETFLAGS, &flags));
  return flags & (FS_IMMUTABLE_FL | FS_APPEND_FL);
}

int TrySetFlags(const std::string& path, int flags) {
  return ErrnoOf(ioctl(Open(path, O_RDONLY).get(), FS_IOC_SETFLAGS, &flags));
}

class ProtectionTest : public PosixTest {
 protected:
  using Attempts = std::map<std::string, std::function<int64_t()>>;
  using Names = std::set<std::string>;

  // The attempts that succeed. All others must give EPERM.
  static Names Allowed(const Attempts& attempts) {
    Names allowed;
    for (const auto& [name, attempt] : attempts) {
      const int error = ErrnoOf(attempt());
      if (error == 0) allowed.insert(name);
      EXPECT_TRUE(error == 0 || error == EPERM) << name << " gave errno " << error;
    }
    return allowed;
  }

  static Attempts OnAnyInode(const char* path) {
    static constexpr std::array<timespec, 2> kTimes = {{{1, 0}, {2, 0}}};
    return {{"chmod", [=] { return chmod(path, 0700); }},
            {"chown", [=] { return chown(path, 1, 1); }},
            {"touch", [=] { return utimensat(AT_FDCWD, path, nullptr, 0); }},
            {"set times", [=] { return utimensat(AT_FDCWD, path, kTimes.data(), 0); }},
            {"setxattr", [=] { return setxattr(path, "user.a", "b", 1, 0); }},
            {"removexattr", [=] { return removexattr(path, "user.a"); }},
            {"rename", [=] { return rename(path, "elsewhere"); }},
            {"exchange",
             [=] { return renameat2(AT_FDCWD, "other", AT_FDCWD, path, RENAME_EXCHANGE); }}};
  }

  static Names AllowedOnFile() {
    const UniqueFd file = Open("file", O_RDWR);
    const int fd = file.get();
    Attempts attempts = OnAnyInode("file");
    attempts.insert(
        {{"append", [] { return write(Open("file", O_WRONLY | O_APPEND).get(), "+", 1); }},
         {"overwrite", [=] { return pwrite(fd, "x", 1, 0); }},
         {"truncate", [=] { return ftruncate(fd, 1); }},
         {"O_TRUNC", [] { return open("file", O_WRONLY | O_TRUNC); }},
         {"allocate", [=] { return fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 9000); }},
         {"punch", [=] { return fallocate(fd, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE, 0, 1); }},
         {"zero", [=] { return fallocate(fd, FALLOC_FL_ZERO_RANGE, 0, 1); }},
         {"copy",
          [=] {
            return copy_file_range(Open("other", O_RDONLY).get(), nullptr, fd, nullptr, 1, 0);
          }},
         {"link", [] { return link("file", "alias"); }},
         {"replace", [] { return rename("other", "file"); }},
         {"unlink", [] { return unlink("file"); }}});
    return Allowed(attempts);
  }

  static Names AllowedOnDirectory() {
    Attempts attempts = OnAnyInode("d");
    attempts.insert(
        {{"create", [] { return mknod("d/new", S_IFREG, 0); }},
         {"link in", [] { return link("other", "d/alias"); }},
         {"move in", [] { return rename("file", "d/moved"); }},
         {"move out", [] { return rename("d/inner", "out"); }},
         {"move within", [] { return rename("d/inner", "d/renamed"); }},
         {"replace inner", [] { return rename("other", "d/inner"); }},
         {"unlink inner", [] { return unlink("d/inner"); }},
         {"write inner", [] { return write(Open("d/inner", O_WRONLY).get(), "x", 1); }}});
    return Allowed(attempts);
  }

  ProtectionTest() {
    Do(mkdir("d", 0755));
    for (const char* name : {"file", "other", "d/inner"}) WriteFile(name, name);
  }
};

TEST_F(ProtectionTest, ImmutableFileRefusesEveryChangeUntilTheFlagGoes) {
  MustExecute({"chattr", "+i", "file"});
  NowAndWhenCold([] {
    EXPECT_EQ(FlagsOf("file"), FS_IMMUTABLE_FL);
    EXPECT_EQ(AllowedOnFile(), Names());
    EXPECT_EQ(ReadFile("file"), "file");
  });
  MustExecute({"chattr", "-i", "file"});
  Do(unlink("file"));
}

TEST_F(ProtectionTest, AppendOnlyFileOnlyGrows) {
  MustExecute({"chattr", "+a", "file"});
  NowAndWhenCold([] { EXPECT_EQ(AllowedOnFile(), (Names{"allocate", "append", "touch"})); });
  EXPECT_EQ(ReadFile("file"), "file++");
}

TEST_F(ProtectionTest, DirectoryKeepsItsNames) {
  MustExecute({"chattr", "+i", "d"});
  EXPECT_EQ(AllowedOnDirectory(), Names{"write inner"});
  EXPECT_EQ(ErrnoOfOpen("d", O_TMPFILE | O_RDWR), EPERM);
  MustExecute({"chattr", "=a", "d"});
  EXPECT_EQ(AllowedOnDirectory(), (Names{"create", "link in", "move in", "touch", "write inner"}));
}

TEST_F(ProtectionTest, StoresToAMappingCountOnlyBeforeTheFlag) {
  {
    const UniqueFd file = Open("file", O_RDWR);
    const Mapping mapping(file, 4);
    mapping.Store(0, "m");
    ASSERT_EQ(TrySetFlags("file", FS_IMMUTABLE_FL), 0);
    mapping.Store(1, "ZZ");
    EXPECT_EQ(ErrnoOf(fsync(file.get())), EPERM);
    EXPECT_TRUE(Eventually([] { return ReadFile("file") == "mile"; }));
  }
  Remount();
  EXPECT_EQ(ReadFile("file"), "mile");
}

TEST_F(ProtectionTest, OnlyRootSetsFlagsAndOnlyTheseTwo) {
  Remount("allow_other");
  EXPECT_EQ(TrySetFlags("file", FS_NOATIME_FL), EOPNOTSUPP);
  Do(chown("file", 1000, 1000));
  ASSERT_EQ(TrySetFlags("file", FS_APPEND_FL), 0);
  const ActingAs owner(1000, 1000);
  EXPECT_EQ(TrySetFlags("file", 0), EPERM);
  EXPECT_EQ(FlagsOf("file"), FS_APPEND_FL);
}

TEST_F(ProtectionTest, ImportAndExportKeepFlags) {
  // The other side is a store too, so that no protected file is left on the machine.
  const MountedStore outside;
  const std::string source = outside.path("source");
  Do(link("d/inner", "d/alias"));
  MustExecute({"cp", "-a", "d", source});
  MustExecute({"chattr", "+i", source + "/inner", source});
  Do(mkdir("copy", 0755));
  MustHotrapfs({"import", source, "copy"});
  EXPECT_EQ(FlagsOf("copy"), FS_IMMUTABLE_FL);
  EXPECT_EQ(Stat("copy/inner").st_nlink, 2);
  MustExecute({"chattr", "+i", "d"});
  Do(mkdir(outside.path("more").c_str(), 0700));
  WriteFile(outside.path("more/new"), "");
  EXPECT_THROW(MustHotrapfs({"import", outside.path("more"), "d"}), std::exception);
  EXPECT_EQ(ListNames("d").size(), 2);
  EXPECT_EQ(Permissions("d"), 0755);

  Do(fallocate(Open("file", O_WRONLY).get(), FALLOC_FL_KEEP_SIZE, 0, kMiB));
  const timespec mtime = Stat("file").st_mtim;
  Do(chdir("/"));
  store_.Unmount();
  MustHotrapfs({"export", store_.fast(), store_.slow(), outside.path("out")});
  store_.Mount();
  EXPECT_EQ(FlagsOf(outside.path("out/copy")), FS_IMMUTABLE_FL);
  EXPECT_EQ(FlagsOf(outside.path("out/copy/alias")), FS_IMMUTABLE_FL);
  EXPECT_EQ(Stat(outside.path("out/file")).st_blocks, 2048);
  EXPECT_EQ(AsPair(Stat(outside.path("out/file")).st_mtim), AsPair(mtime));
}

}  // namespace
}  // namespace hotrapfs::test
