#include <sys/xattr.h>

#include <map>
#include <set>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

constexpr uid_t kOwner = 1001;
constexpr uid_t kStranger = 1002;
constexpr gid_t kOwnGroup = 2001;
constexpr gid_t kOtherGroup = 2002;

using PermissionsTest = PosixTest;

void MakeOwnedFile(const std::string& path, mode_t mode, gid_t group = kOwnGroup) {
  WriteFile(path, "some bytes");
  Do(chown(path.c_str(), kOwner, group));
  Do(chmod(path.c_str(), mode));
}

void MakeDirectory(const std::string& path, mode_t mode, gid_t group = 0) {
  Do(mkdir(path.c_str(), 0));
  Do(chown(path.c_str(), 0, group));
  Do(chmod(path.c_str(), mode));
}

std::string XattrOf(const std::string& path, const std::string& name) {
  std::string value(Do(lgetxattr(path.c_str(), name.c_str(), nullptr, 0)), '?');
  Do(lgetxattr(path.c_str(), name.c_str(), value.data(), value.size()));
  return value;
}

int SetXattr(const std::string& path, const std::string& name, const std::string& value,
             int flags = 0) {
  return ErrnoOf(lsetxattr(path.c_str(), name.c_str(), value.data(), value.size(), flags));
}

std::set<std::string> XattrNames(const std::string& path) {
  std::string list(Do(llistxattr(path.c_str(), nullptr, 0)), '?');
  Do(llistxattr(path.c_str(), list.data(), list.size()));
  std::set<std::string> names;
  for (size_t at = 0; at < list.size(); at = list.find('\0', at) + 1) names.insert(&list[at]);
  return names;
}

std::string AclOf(const std::string& path) { return MustExecute({"getfacl", "-cnE", path}); }

TEST_F(PermissionsTest, ModesAndOwnersDecideAccess) {
  MakeOwnedFile("file", 0640);
  MakeDirectory("closed", 0700);
  WriteFile("closed/inside", "");
  NowAndWhenCold([] {
    EXPECT_EQ(ReadFile("closed/inside"), "");  // what root has cached opens no door for others
    {
      const ActingAs member(kStranger, kOtherGroup, {kOwnGroup});
      EXPECT_EQ(ErrnoOfOpen("file", O_RDONLY), 0);
      EXPECT_EQ(ErrnoOfOpen("file", O_WRONLY), EACCES);
    }
    const ActingAs stranger(kStranger, kOtherGroup);
    EXPECT_EQ(ErrnoOfOpen("file", O_RDONLY), EACCES);
    EXPECT_EQ(ErrnoOfOpen("closed/inside", O_RDONLY), EACCES);
    EXPECT_EQ(ErrnoOfOpen("new", O_WRONLY | O_CREAT), EACCES);
    EXPECT_EQ(ErrnoOf(truncate("file", 0)), EACCES);
    EXPECT_EQ(ErrnoOf(chmod("file", 0777)), EPERM);
    EXPECT_EQ(ErrnoOf(chown("file", kStranger, -1)), EPERM);
    EXPECT_EQ(SetXattr("file", "user.a", "b"), EACCES);
  });
}

TEST_F(PermissionsTest, StickyDirectoryKeepsOthersFromRemovingAFile) {
  MakeDirectory("shared", 01777);
  NowAndWhenCold([] {
    MakeOwnedFile("shared/file", 0666);
    {
      const ActingAs stranger(kStranger, kOtherGroup);
      EXPECT_EQ(ErrnoOf(unlink("shared/file")), EPERM);
      EXPECT_EQ(ErrnoOf(rename("shared/file", "shared/mine")), EPERM);
    }
    const ActingAs owner(kOwner, kOwnGroup);
    EXPECT_EQ(ErrnoOf(unlink("shared/file")), 0);
  });
}

TEST_F(PermissionsTest, SetgidDirectoryHandsDownItsGroup) {
  MakeDirectory("team", 02777, kOtherGroup);
  {
    const ActingAs outsider(kOwner, kOwnGroup);
    Do(mkdir("team/below", 0777));
    Open("team/file", O_CREAT | O_WRONLY, 02755);
    Do(symlink("file", "team/link"));
  }
  NowAndWhenCold([] {
    for (const char* path : {"team/below", "team/file", "team/link"}) {
      EXPECT_EQ(Stat(path).st_uid, kOwner) << path;
      EXPECT_EQ(Stat(path).st_gid, kOtherGroup) << path;
    }
    EXPECT_EQ(Permissions("team/below"), 02755U);
    EXPECT_EQ(Permissions("team/file"), 0755U);
    EXPECT_EQ(Permissions("team/link"), 0777U);
  });
}

TEST_F(PermissionsTest, EveryChangeOfContentsDropsSetuidUnlessRootMadeIt) {
  WriteFile("source", "other bytes");
  using Path = const char*;
  const std::map<std::string, std::function<void(Path)>> changes = {
      {"write", [](Path path) { WriteAt(Open(path, O_WRONLY), 0, "x"); }},
      {"direct", [](Path path) { WriteAt(Open(path, O_WRONLY | O_DIRECT), 0, "x"); }},
      {"truncate", [](Path path) { Do(truncate(path, 1)); }},
      {"ftruncate", [](Path path) { Do(ftruncate(Open(path, O_WRONLY).get(), 1)); }},
      {"open", [](Path path) { Open(path, O_WRONLY | O_TRUNC); }},
      {"fallocate", [](Path path) { Do(fallocate(Open(path, O_WRONLY).get(), 0, 0, 100)); }},
      {"copy", [](Path path) {
         Do(copy_file_range(Open("source", O_RDONLY).get(), nullptr, Open(path, O_WRONLY).get(),
                            nullptr, 4, 0));
       }}};
  for (const auto& [name, change] : changes) {
    const std::string by_root = name + " by root";
    MakeOwnedFile(by_root, 06777);
    change(by_root.c_str());
    MakeOwnedFile(name, 0777);
    change(name.c_str());  // the kernel now believes that the file has no privileges
    Do(chmod(name.c_str(), 06777));
    const ActingAs stranger(kStranger, kOtherGroup);
    change(name.c_str());
  }
  NowAndWhenCold([&] {
    for (const auto& [name, change] : changes) {
      EXPECT_EQ(Permissions(name), 0777U) << name;
      EXPECT_EQ(Permissions(name + " by root"), 06777U) << name;
    }
  });
}

TEST_F(PermissionsTest, WritingThroughTheCreatingDescriptorDropsPrivilegesToo) {
  MakeDirectory("open", 0777);
  // Version 2, with CAP_NET_RAW permitted.
  const std::string capabilities = std::string("\0\0\0\2\0\x20", 6) + std::string(14, '\0');
  for (const int access : {O_WRONLY, O_RDWR}) {
    const std::string path = "open/" + std::to_string(access);
    const UniqueFd file = Open(path, O_CREAT | access);
    WriteAt(file, 0, "first");
    Do(fchmod(file.get(), 04755));
    ASSERT_EQ(SetXattr(path, "security.capability", capabilities), 0);
    const ActingAs stranger(kStranger, kOtherGroup);
    WriteAt(file, 0, "second");
  }
  NowAndWhenCold([] {
    for (const std::string& name : ListNames("open")) {
      EXPECT_EQ(Permissions("open/" + name), 0755U) << name;
      EXPECT_TRUE(XattrNames("open/" + name).empty()) << name;
    }
  });
}

TEST_F(PermissionsTest, ChownDropsSetuidOfFilesButNotOfDirectories) {
  MakeOwnedFile("program", 06755);
  MakeOwnedFile("data", 06644);
  MakeDirectory("directory", 06755);
  for (const char* path : {"program", "data", "directory"}) Do(chown(path, kStranger, -1));
  NowAndWhenCold([] {
    EXPECT_EQ(Permissions("program"), 0755U);
    EXPECT_EQ(Permissions("data"), 02644U);
    EXPECT_EQ(Permissions("directory"), 06755U);
  });
}

TEST_F(PermissionsTest, OnlyTheOwnerDropsSetuidWithAChownThatChangesNothing) {
  MakeOwnedFile("by stranger", 06755);
  MakeOwnedFile("by owner", 06755);
  {
    const ActingAs stranger(kStranger, kOtherGroup);
    const int error = ErrnoOf(chown("by stranger", -1, -1));
    EXPECT_TRUE(error == 0 || error == EPERM) << error;
  }
  {
    const ActingAs owner(kOwner, kOwnGroup);
    Do(chown("by owner", -1, -1));
  }
  NowAndWhenCold([] {
    EXPECT_EQ(Permissions("by stranger"), 06755U);
    EXPECT_EQ(Permissions("by owner"), 0755U);
  });
}

TEST_F(PermissionsTest, XattrsOfEveryNamespaceAreKept) {
  WriteFile("file", "bytes");
  Do(symlink("file", "link"));
  const std::map<std::string, std::string> xattrs = {{"user.empty", ""},
                                                     {"user.largest", RandomBytes(64 * kKiB, 1)},
                                                     {"user." + std::string(250, '\xff'), "long"},
                                                     {"trusted.hidden", "t"},
                                                     {"security.label", std::string("a\0b", 3)}};
  for (const auto& [name, value] : xattrs) ASSERT_EQ(SetXattr("file", name, value), 0) << name;
  ASSERT_EQ(SetXattr("link", "trusted.own", "l"), 0);
  ASSERT_EQ(SetXattr("file", "user.gone", "soon"), 0);
  Do(removexattr("file", "user.gone"));

  NowAndWhenCold([&] {
    for (const auto& [name, value] : xattrs) EXPECT_TRUE(XattrOf("file", name) == value) << name;
    EXPECT_EQ(XattrNames("file").size(), xattrs.size());
    EXPECT_EQ(XattrOf("link", "trusted.own"), "l");
    const ActingAs stranger(kStranger, kOtherGroup);
    EXPECT_FALSE(XattrNames("file").contains("trusted.hidden"));
  });
}

TEST_F(PermissionsTest, XattrsAreRefusedWithTheUsualErrnos) {
  WriteFile("file", "bytes");
  ASSERT_EQ(SetXattr("file", "user.a", "value"), 0);
  NowAndWhenCold([] {
    char small[2];
    EXPECT_EQ(ErrnoOf(getxattr("file", "user.a", small, sizeof(small))), ERANGE);
    EXPECT_EQ(ErrnoOf(listxattr("file", small, sizeof(small))), ERANGE);
    EXPECT_EQ(ErrnoOf(getxattr("file", "user.b", nullptr, 0)), ENODATA);
    EXPECT_EQ(ErrnoOf(removexattr("file", "user.b")), ENODATA);
    EXPECT_EQ(SetXattr("file", "user.a", "", XATTR_CREATE), EEXIST);
    EXPECT_EQ(SetXattr("file", "user.b", "", XATTR_REPLACE), ENODATA);
    EXPECT_EQ(SetXattr("file", "nonesuch.a", ""), EOPNOTSUPP);
    EXPECT_EQ(SetXattr("file", "user." + std::string(251, 'n'), ""), ERANGE);
    EXPECT_EQ(SetXattr("file", "user.b", std::string(64 * kKiB + 1, 'v')), E2BIG);
  });
}

TEST_F(PermissionsTest, AclGrantsAccessAndKeepsInStepWithTheMode) {
  MakeOwnedFile("granted", 0600);
  MakeOwnedFile("masked", 0600);
  MakeOwnedFile("removed", 0600);
  MustExecute({"setfacl", "-m", "u:1002:rw", "granted", "masked", "removed"});
  Do(chmod("masked", 0640));
  MustExecute({"setfacl", "-b", "removed"});
  NowAndWhenCold([] {
    EXPECT_EQ(Permissions("granted"), 0660U);
    EXPECT_EQ(AclOf("masked"), "user::rw-\nuser:1002:rw-\ngroup::---\nmask::r--\nother::---\n\n");
    EXPECT_EQ(Permissions("removed"), 0600U);
    EXPECT_TRUE(XattrNames("removed").empty());
    const ActingAs stranger(kStranger, kOtherGroup);
    EXPECT_EQ(ErrnoOfOpen("granted", O_RDWR), 0);
    EXPECT_EQ(ErrnoOfOpen("masked", O_RDONLY), 0);
    EXPECT_EQ(ErrnoOfOpen("masked", O_RDWR), EACCES);
    EXPECT_EQ(ErrnoOfOpen("removed", O_RDONLY), EACCES);
  });
}

TEST_F(PermissionsTest, DefaultAclIsInheritedInPlaceOfTheUmask) {
  MakeDirectory("top", 0755);
  MustExecute({"setfacl", "-d", "-m", "u:1002:rwx,g::r-x,o::---", "top"});
  Do(mkdir("top/below", 0777));
  Open("top/below/file", O_CREAT | O_WRONLY, 0666);
  Open("plain", O_CREAT | O_WRONLY, 0666);
  NowAndWhenCold([] {
    EXPECT_EQ(Permissions("plain"), 0644U);
    EXPECT_EQ(Permissions("top/below"), 0770U);
    EXPECT_EQ(AclOf("top/below/file"),
              "user::rw-\nuser:1002:rwx\ngroup::r-x\nmask::rw-\nother::---\n\n");
    const ActingAs stranger(kStranger, kOtherGroup);
    EXPECT_EQ(ErrnoOfOpen("top/below/file", O_RDWR), 0);
  });
}

TEST_F(PermissionsTest, SettingAnAclDropsSetgidUnlessTheOwnerIsInTheGroup) {
  MakeOwnedFile("model", 0755);
  MustExecute({"setfacl", "-m", "u:1002:r", "model"});
  const std::string acl = XattrOf("model", "system.posix_acl_access");
  MakeOwnedFile("member", 02755, kOtherGroup);
  MakeOwnedFile("outsider", 02755, kOtherGroup);
  {
    const ActingAs member(kOwner, kOwnGroup, {kOtherGroup});
    ASSERT_EQ(SetXattr("member", "system.posix_acl_access", acl), 0);
  }
  {
    const ActingAs outsider(kOwner, kOwnGroup);
    ASSERT_EQ(SetXattr("outsider", "system.posix_acl_access", acl), 0);
  }
  NowAndWhenCold([] {
    EXPECT_EQ(Permissions("member"), 02755U);
    EXPECT_EQ(Permissions("outsider"), 0755U);
  });
}

}  // namespace
}  // namespace hotrapfs::test
