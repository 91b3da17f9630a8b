#include "objstore/rows/read_shortcuts.h"

#include <linux/falloc.h>

#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

// These read by inode: finding a path ends with a Forget, which would drop the shortcut.
class ReadShortcutsTest : public StoreTest {
 protected:
  Instant Now() { return options().engine.clock->Now(); }
  ReadShortcuts& shortcuts() { return store().volume().rows.shortcuts(); }

  // A sealed file that has been read.
  InodeId MakeRead(const std::string& path, const std::string& bytes) {
    const InodeId id = MakeFile(path, bytes);
    Must(files().Sync(id));
    EXPECT_TRUE(Must(ReadAll(id)) == bytes);
    return id;
  }

  bool HasShortcut(InodeId id) { return shortcuts().Find(id, Now()).has_value(); }
};

TEST_F(ReadShortcutsTest, RereadOfAnyRangeLooksUpNothingButTheObject) {
  const InodeId id = MakeRead("f", "0123456789");
  const auto lookups = [&] { return store().stats().engine.cache.records.lookups; };
  const uint64_t before = lookups();
  EXPECT_EQ(Must(Read(id, 0, 4096)), "0123456789");
  EXPECT_EQ(Must(Read(id, 3, 2)), "34");
  EXPECT_EQ(Must(Read(id, 8, 5)), "89");
  EXPECT_EQ(Must(Read(id, 10, 5)), "");
  EXPECT_EQ(Must(Read(id, uint64_t{1} << 32, 5)), "");
  EXPECT_LE(lookups() - before, 3);
}

TEST_F(ReadShortcutsTest, EveryKindOfChangeShowsAtOnce) {
  MakeRead("twin", "abcdef");  // keeps the old object alive
  const InodeId source = MakeRead("source", "uvwxyz");
  const auto after = [&](const std::string& path, const auto& change) {
    const InodeId id = MakeRead(path, "abcdef");
    EXPECT_TRUE(HasShortcut(id));
    Must(change(id));
    std::string seen = Must(ReadAll(id));
    Must(files().Sync(id));
    for (int again = 0; again < 2; ++again) EXPECT_EQ(Must(ReadAll(id)), seen);
    return seen;
  };
  constexpr int kHole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
  using std::string_literals::operator""s;
  EXPECT_EQ(after("written", [&](InodeId id) { return files().Write(id, 4, "123"); }), "abcd123");
  EXPECT_EQ(after("cut", [&](InodeId id) { return Truncate(id, 2); }), "ab");
  EXPECT_EQ(after("emptied", [&](InodeId id) { return Truncate(id, 0); }), "");
  EXPECT_EQ(after("grown", [&](InodeId id) { return Truncate(id, 7); }), "abcdef\0"s);
  EXPECT_EQ(after("holed", [&](InodeId id) { return files().Allocate(id, kHole, 0, 1); }),
            "\0bcdef"s);
  EXPECT_EQ(after("copied", [&](InodeId id) { return files().CopyRange(source, 0, id, 0, 6); }),
            "uvwxyz");
}

TEST_F(ReadShortcutsTest, OnlyFilesOfOneChunkGetOne) {
  EXPECT_TRUE(HasShortcut(MakeRead("largest", RandomBytes(kChunkBytes, 1))));
  EXPECT_FALSE(HasShortcut(MakeRead("larger", RandomBytes(kChunkBytes + 1, 1))));
  EXPECT_FALSE(HasShortcut(MakeRead("empty", "")));
}

TEST_F(ReadShortcutsTest, EndsWhenTheKernelForgetsOrTheFileGoesOrAnHourPasses) {
  const InodeId forgotten = MakeRead("forgotten", "1");
  MakeRead("deleted", "2");
  const InodeId old = MakeRead("old", "3");
  ASSERT_EQ(shortcuts().size(), 3);
  inodes().Forget(forgotten, 1);
  ASSERT_OK(Unlink("deleted"));
  EXPECT_EQ(shortcuts().size(), 1);
  EXPECT_FALSE(shortcuts().Find(old, Now() + ReadShortcuts::kLongestLife));
  EXPECT_EQ(shortcuts().size(), 0);
}

TEST_F(ReadShortcutsTest, ReadAfterATimeWasSetIsRecordedAgain) {
  const InodeId id = MakeRead("f", "data");
  ASSERT_OK(inodes().Change(id, {.atime = Timestamp{1000, 0}}));
  const Timestamp before = Timestamp::Now();
  EXPECT_EQ(Must(ReadAll(id)), "data");
  EXPECT_GE(Stat("f").atime, before);
}

TEST_F(ReadShortcutsTest, RowThatWasReadBeforeTheEndOfACommitGivesNone) {
  const Inode file = Must(store().volume().rows.GetFile(MakeRead("f", "data")));
  ReadShortcuts apart;
  const uint64_t before = apart.version();
  uint64_t during = 0;
  {
    const WriteVersion::Scope committing = apart.BeginCommit();
    during = apart.version();
    apart.Add(file, before);
    apart.Add(file, during);
  }
  apart.Add(file, before);
  apart.Add(file, during);
  EXPECT_EQ(apart.size(), 0);
  apart.Add(file, apart.version());
  EXPECT_EQ(apart.size(), 1);
}

}  // namespace
}  // namespace hotrapfs::objstore
