#include <cstdio>

#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

using TreeTest = StoreTest;
using NameList = std::vector<std::string>;

TEST_F(TreeTest, NamesAreAnyBytesUpTo255) {
  const NameList names = {"\xff\xfe", "two\nlines", std::string(255, 'n'), "..."};
  for (const std::string& name : names) MakeFile(name, name);
  Reopen();
  EXPECT_EQ(Names(""), names);
  for (const std::string& name : names) EXPECT_EQ(Contents(name), name);

  const std::string too_long(256, 'n');
  EXPECT_EQ(Make(too_long, S_IFREG).code(), ENAMETOOLONG);
  EXPECT_EQ(Find(too_long).code(), ENAMETOOLONG);
  EXPECT_EQ(Rename("...", too_long).code(), ENAMETOOLONG);
  EXPECT_EQ(tree().Create(kRootInode, "a/b", {S_IFREG}, {}).code(), EINVAL);
  EXPECT_EQ(Make("..", S_IFDIR).code(), EEXIST);
}

TEST_F(TreeTest, RefusalsHaveTheUsualErrnos) {
  MakeDirectory("d");
  MakeDirectory("d/inner");
  MakeDirectory("empty");
  MakeFile("f");
  EXPECT_EQ(Make("f", S_IFREG).code(), EEXIST);
  EXPECT_EQ(Make("f/x", S_IFREG).code(), ENOTDIR);
  EXPECT_EQ(Make("x", 0644).code(), EINVAL);
  EXPECT_EQ(Unlink("d").code(), EISDIR);
  EXPECT_EQ(Unlink("missing").code(), ENOENT);
  EXPECT_EQ(RemoveDirectory("f").code(), ENOTDIR);
  EXPECT_EQ(RemoveDirectory("d").code(), ENOTEMPTY);
  EXPECT_EQ(Link("d", "x").code(), EPERM);
  EXPECT_EQ(Rename("d", "d/inner/x").code(), EINVAL);
  EXPECT_EQ(Rename("d/inner", "d", RENAME_EXCHANGE).code(), EINVAL);
  EXPECT_EQ(Rename("d", "f").code(), ENOTDIR);
  EXPECT_EQ(Rename("f", "empty").code(), EISDIR);
  EXPECT_EQ(Rename("empty", "d").code(), ENOTEMPTY);
  EXPECT_EQ(Rename("f", "d", RENAME_NOREPLACE).code(), EEXIST);
  EXPECT_EQ(Rename("f", "x", RENAME_EXCHANGE).code(), ENOENT);
  EXPECT_EQ(Rename("f", "x", RENAME_WHITEOUT | RENAME_EXCHANGE).code(), EINVAL);
  EXPECT_EQ(Truncate(Id("d"), 0).code(), EISDIR);
  EXPECT_EQ(Read(Id("d"), 0, 1).code(), EISDIR);
  EXPECT_EQ(inodes().ReadLink(Id("f")).code(), EINVAL);
}

TEST_F(TreeTest, SymlinksAndDevicesKeepWhatTheyWereGiven) {
  const std::string target(kMaxSymlinkBytes, 't');
  ASSERT_OK(tree().Create(kRootInode, "link", {S_IFLNK, 0, target}, {.umask = 022}));
  ASSERT_OK(tree().Create(kRootInode, "disk", {S_IFBLK | 0666, 0x12345678}, {7, 8, 022}));
  EXPECT_EQ(tree().Create(kRootInode, "x", {S_IFLNK, 0, target + "t"}, {}).code(), ENAMETOOLONG);
  Reopen();
  EXPECT_EQ(Must(inodes().ReadLink(Id("link"))), target);
  EXPECT_EQ(Stat("link").mode, S_IFLNK | 0777);
  EXPECT_EQ(Stat("link").size_bytes, target.size());
  const Attributes disk = Stat("disk");
  EXPECT_EQ(std::tuple(disk.mode, disk.device, disk.uid, disk.gid),
            std::tuple(S_IFBLK | 0644U, 0x12345678U, 7U, 8U));
}

TEST_F(TreeTest, MovedDirectoryTakesItsLinkAndItsParentAlong) {
  MakeDirectory("a");
  const InodeId b = MakeDirectory("b");
  const InodeId moved = MakeDirectory("a/moved");
  MakeFile("b/file");
  ASSERT_OK(Rename("a/moved", "b/file", RENAME_EXCHANGE));
  EXPECT_EQ(Stat("a").link_count, 2);
  EXPECT_EQ(Stat("b").link_count, 3);
  EXPECT_EQ(Id("b/file/."), moved);
  EXPECT_EQ(Id("b/file/.."), b);
  EXPECT_EQ(Id(".."), kRootInode);
}

TEST_F(TreeTest, SetgidDirectoryPassesItsGroupOn) {
  ASSERT_OK(Make("shared", S_IFDIR | S_ISGID | 0777, {.gid = 50}));
  ASSERT_OK(Make("shared/d", S_IFDIR | 0755, {.gid = 1}));
  ASSERT_OK(Make("shared/f", S_IFREG | 0644, {.gid = 1}));
  EXPECT_EQ(Stat("shared/d").mode, S_IFDIR | S_ISGID | 0755);
  EXPECT_EQ(Stat("shared/f").mode, S_IFREG | 0644);
  EXPECT_EQ(Stat("shared/f").gid, 50);
}

TEST_F(TreeTest, DeletedFileLivesUntilItIsForgotten) {
  MakeDirectory("d");
  const InodeId id = MakeFile("d/f", "before");
  ASSERT_OK(tree().Lookup(Id("d"), "f"));
  ASSERT_OK(Unlink("d/f"));
  ASSERT_OK(RemoveDirectory("d"));
  ASSERT_OK(files().Write(id, 6, " and after"));
  ASSERT_OK(store().TakeSafepoint());
  EXPECT_EQ(Must(ReadAll(id)), "before and after");
  EXPECT_EQ(Must(inodes().Get(id)).link_count, 0);

  inodes().Forget(id, 1);
  EXPECT_EQ(tree().Lookup(id, ".").code(), ENOENT);
  EXPECT_TRUE(test::Eventually([&] { return store().stats().inodes == 1; }));
  EXPECT_EQ(store().stats().objects, 0);
  EXPECT_EQ(store().stats().held_inodes, 0);
}

TEST_F(TreeTest, UnnamedFileStaysOnlyIfItIsLinked) {
  const InodeId kept = Must(tree().CreateUnnamed(kRootInode, {S_IFREG | 0600}, {})).id;
  const InodeId dropped = Must(tree().CreateUnnamed(kRootInode, {S_IFREG | 0600}, {})).id;
  ASSERT_OK(files().Write(kept, 0, "data"));
  EXPECT_EQ(Must(tree().Link(kept, kRootInode, "f")).link_count, 1);
  inodes().Forget(kept, 2);
  inodes().Forget(dropped, 1);
  EXPECT_EQ(tree().Link(dropped, kRootInode, "g").code(), ENOENT);
  Reopen();
  EXPECT_EQ(Contents("f"), "data");
  EXPECT_EQ(store().stats().inodes, 2);
}

TEST_F(TreeTest, ListingThatRemovesAndRenamesMeetsEachEntryOnce) {
  for (int i = 0; i < 300; ++i) MakeFile(std::to_string(i));
  NameList seen;
  for (uint64_t cookie = 2, before = 0; cookie != before;) {
    before = cookie;
    NameList page;
    ASSERT_OK(tree().List(kRootInode, cookie, Listing::kNames, [&](const DirectoryEntry& entry) {
      if (page.size() == 7) return false;
      page.emplace_back(entry.name);
      cookie = entry.cookie;
      return true;
    }));
    for (const std::string& name : page) {
      ASSERT_EQ(name, std::to_string(seen.size()));
      seen.push_back(name);
      ASSERT_OK(seen.size() % 2 == 0 ? Unlink(name) : Rename(name, name + ".seen"));
    }
  }
  EXPECT_EQ(seen.size(), 300);
}

TEST_F(TreeTest, OnlyEntriesThatAListingTakesAreLookups) {
  for (const char* name : {"a", "b", "c"}) MakeFile(name, name);
  ASSERT_OK(tree().List(kRootInode, 0, Listing::kWithAttributes, [](const DirectoryEntry& entry) {
    if (entry.name[0] != '.') {
      EXPECT_EQ(entry.attributes->size_bytes, 1);
    }
    return entry.name != "c";
  }));
  EXPECT_EQ(store().stats().held_inodes, 2);
}

TEST_F(TreeTest, ListingStartsAfterTheEntriesThatHaveLeft) {
  for (int i = 0; i < 1000; ++i) MakeFile(std::to_string(i));
  for (int i = 998; i >= 0; --i) ASSERT_OK(Unlink(std::to_string(i)));
  EXPECT_EQ(Names(""), NameList{"999"});
  const Inode root = Must(store().volume().rows.GetInode(kRootInode));
  EXPECT_EQ(root.first_cookie + 1, root.next_cookie);
}

TEST_F(TreeTest, TimesKeepNanosecondsAtAnyDate) {
  const Timestamp early{INT64_MIN, 1};
  const Timestamp late{INT64_MAX, 999'999'999};
  ASSERT_OK(inodes().Change(MakeFile("f"), {.atime = early, .mtime = late}));
  Reopen();
  EXPECT_EQ(Stat("f").atime, early);
  EXPECT_EQ(Stat("f").mtime, late);
}

TEST_F(TreeTest, ReadsMoveAtimeOnceAndCommitNothing) {
  const InodeId id = MakeFile("f", "data");
  ASSERT_OK(files().Sync(id));
  const uint64_t commits = store().stats().engine.commits;
  Contents("f");
  const Timestamp read = Stat("f").atime;
  EXPECT_GT(read, Stat("f").mtime);
  Contents("f");
  EXPECT_EQ(store().stats().engine.commits, commits);
  options().record_atime = false;
  Reopen();
  EXPECT_EQ(Stat("f").atime, read);

  ASSERT_OK(files().Write(id, 0, "more"));
  Contents("f");
  EXPECT_EQ(Stat("f").atime, read);
}

TEST_F(TreeTest, ExplicitAtimeOutlivesAnEarlierRead) {
  const InodeId id = MakeFile("f", "data");
  Contents("f");
  ASSERT_OK(inodes().Change(id, {.atime = Timestamp{5, 6}}));
  Reopen();
  EXPECT_EQ(Stat("f").atime, (Timestamp{5, 6}));
}

TEST_F(TreeTest, EachOpeningHasItsOwnGeneration) {
  MakeFile("first");
  const uint32_t generation = Stat("first").generation;
  Reopen();
  MakeFile("second");
  EXPECT_EQ(Stat("first").generation, generation);
  EXPECT_NE(Stat("second").generation, generation);
}

TEST_F(TreeTest, ReadOnlyStoreRefusesEveryChange) {
  const InodeId id = MakeFile("f", "data");
  options().engine.mode = tiering::OpenMode::kReadOnly;
  Reopen();
  EXPECT_EQ(Contents("f"), "data");
  EXPECT_OK(files().Sync(id));
  for (const Status& status :
       {Make("g", S_IFREG).status(), Unlink("f"), Rename("f", "g"), Link("f", "g"), Truncate(id, 0),
        files().Write(id, 0, "x"), files().Allocate(id, 0, 0, 9), xattrs().Set(id, "user.a", "b"),
        files().CopyRange(id, 0, id, 4, 4).status(), placement().Pin(id, IgnoreProgress),
        store().TakeSafepoint()}) {
    EXPECT_EQ(status.code(), EROFS);
  }
}

}  // namespace
}  // namespace hotrapfs::objstore
