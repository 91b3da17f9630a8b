#include <sys/xattr.h>

#include "tests/objstore/support/acl_text.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

using XattrsTest = StoreTest;

TEST_F(XattrsTest, AreSetListedAndRemoved) {
  const InodeId id = MakeFile("f");
  const InodeId neighbour = MakeFile("g");
  ASSERT_OK(xattrs().Set(neighbour, "user.other", "x"));
  EXPECT_EQ(xattrs().Set(id, "user.a", "1", XATTR_REPLACE).code(), ENODATA);
  ASSERT_OK(xattrs().Set(id, "user.a", "1", XATTR_CREATE));
  EXPECT_EQ(xattrs().Set(id, "user.a", "2", XATTR_CREATE).code(), EEXIST);
  ASSERT_OK(xattrs().Set(id, "trusted.empty", ""));
  Reopen();
  EXPECT_EQ(Must(xattrs().List(id)), (std::vector<std::string>{"trusted.empty", "user.a"}));
  EXPECT_EQ(Must(xattrs().Get(id, "user.a")), "1");
  ASSERT_OK(xattrs().Remove(id, "user.a"));
  EXPECT_EQ(xattrs().Remove(id, "user.a").code(), ENODATA);
  EXPECT_EQ(Must(xattrs().Get(id, "trusted.empty")), "");
  ASSERT_OK(xattrs().Remove(id, "trusted.empty"));
  ASSERT_OK(Unlink("g"));
}

TEST_F(XattrsTest, LimitsHaveTheUsualErrnos) {
  const InodeId id = MakeFile("f");
  const std::string largest(kMaxXattrValueBytes, 'v');
  EXPECT_EQ(xattrs().Set(id, "user." + std::string(251, 'n'), "").code(), ERANGE);
  EXPECT_EQ(xattrs().Set(id, "other.a", "").code(), EOPNOTSUPP);
  EXPECT_EQ(xattrs().Set(id, "user.", "").code(), EINVAL);
  EXPECT_EQ(xattrs().Set(id, "user.a", largest + "v").code(), E2BIG);
  for (const char* name : {"user.a", "user.b", "user.c", "user.a"}) {
    ASSERT_OK(xattrs().Set(id, name, largest));
  }
  EXPECT_EQ(xattrs().Set(id, "user.d", largest).code(), ENOSPC);
}

TEST_F(XattrsTest, AclAndModeStayInStep) {
  const InodeId id = Must(Make("f", S_IFREG | S_ISGID | 0600));
  ASSERT_OK(xattrs().Set(id, kAccessAclName, SharedAcl(6, 7, 4)));
  EXPECT_EQ(Stat("f").mode, S_IFREG | S_ISGID | 0674);
  ASSERT_OK(inodes().Change(id, {.mode = S_ISGID | 0750}));
  EXPECT_EQ(Must(xattrs().Get(id, kAccessAclName)), SharedAcl(7, 5, 0));

  const std::string minimal = AclBytes({{ACL_USER_OBJ, 4}, {ACL_GROUP_OBJ, 2}, {ACL_OTHER, 1}});
  ASSERT_OK(xattrs().Set(id, kAccessAclName, minimal, 0, /*clear_setgid=*/true));
  EXPECT_EQ(Stat("f").mode, S_IFREG | 0421);
  EXPECT_EQ(xattrs().Get(id, kAccessAclName).code(), ENODATA);
}

TEST_F(XattrsTest, DefaultAclIsInheritedInPlaceOfTheUmask) {
  ASSERT_OK(xattrs().Set(MakeDirectory("d"), kDefaultAclName, SharedAcl(7, 7, 5)));
  const InodeId file = Must(Make("d/f", S_IFREG | 0666, {.umask = 077}));
  const InodeId directory = Must(Make("d/d", S_IFDIR | 0777, {.umask = 077}));
  EXPECT_EQ(Stat("d/f").mode, S_IFREG | 0664);
  EXPECT_EQ(Must(xattrs().Get(file, kAccessAclName)), SharedAcl(6, 6, 4));
  EXPECT_EQ(xattrs().Get(file, kDefaultAclName).code(), ENODATA);
  EXPECT_EQ(Must(xattrs().Get(directory, kDefaultAclName)), SharedAcl(7, 7, 5));
}

TEST_F(XattrsTest, MalformedAclsAreRefused) {
  const InodeId id = MakeFile("f");
  for (const std::string& acl :
       {std::string("junk!"), AclBytes({{ACL_USER_OBJ, 7}}),
        AclBytes({{ACL_GROUP_OBJ, 7}, {ACL_USER_OBJ, 7}, {ACL_OTHER, 7}}),
        AclBytes({{ACL_USER_OBJ, 7}, {ACL_USER, 7, 1}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}}),
        SharedAcl(8, 0, 0)}) {
    EXPECT_EQ(xattrs().Set(id, kAccessAclName, acl).code(), EINVAL);
  }
  EXPECT_EQ(xattrs().Set(id, kDefaultAclName, SharedAcl(7, 7, 7)).code(), EACCES);
}

}  // namespace
}  // namespace hotrapfs::objstore
