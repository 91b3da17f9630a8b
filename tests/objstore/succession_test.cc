// A file keeps its heat when its contents change.
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

class SuccessionTest : public StoreTest {
 protected:
  static constexpr size_t kDocumentBytes = 12'000;

  InodeId MakeHotFile(const std::string& path, size_t size) {
    const InodeId id = MakeFile(path, RandomBytes(size, ++seed_));
    Must(files().Sync(id));
    Must(placement().Warm(id, IgnoreProgress));
    return id;
  }

  void WriteAndSync(InodeId id, uint64_t offset, size_t size) {
    Must(Write(id, offset, RandomBytes(size, ++seed_)));
    Must(files().Sync(id));
  }

  // Once deleted objects have been forgotten.
  uint64_t HotObjects() {
    Must(store().TakeSafepoint());
    Must(store().volume().engine.Settle());
    return store().stats().engine.ralt.hot_keys;
  }

  uint64_t seed_ = 0;
};

TEST_F(SuccessionTest, HeatPassesOnOverwrite) {
  WriteAndSync(MakeHotFile("a", 2 * kChunkBytes), 0, 2 * kChunkBytes);
  EXPECT_EQ(HotObjects(), 2);
}

TEST_F(SuccessionTest, HeatPassesOnAppendButNotToAllOfALongOne) {
  const InodeId id = MakeHotFile("a", kChunkBytes);
  WriteAndSync(id, kChunkBytes, 3 * kChunkBytes);
  WriteAndSync(id, 4 * kChunkBytes, 3 * kChunkBytes);
  EXPECT_EQ(HotObjects(), 2);
}

TEST_F(SuccessionTest, HeatOutlastsATruncationUntilTheFileIsWrittenAgain) {
  const InodeId id = MakeHotFile("a", kDocumentBytes);
  ASSERT_OK(Truncate(id, 0));
  EXPECT_EQ(HotObjects(), 0);
  WriteAndSync(id, 0, kDocumentBytes);
  EXPECT_EQ(HotObjects(), 1);
}

TEST_F(SuccessionTest, HeatPassesOnRenameOverButNotToAllOfAMuchLargerFile) {
  MakeHotFile("a", kDocumentBytes);
  MakeFile("saving", RandomBytes(kDocumentBytes, ++seed_));
  ASSERT_OK(Rename("saving", "a"));
  EXPECT_EQ(HotObjects(), 1);
  MakeFile("saving", RandomBytes(10 * kChunkBytes, ++seed_));
  ASSERT_OK(Rename("saving", "a"));
  EXPECT_EQ(HotObjects(), 2);
}

TEST_F(SuccessionTest, SavingOftenMakesAFileHotAndAppendingDoesNot) {
  const InodeId download = MakeFile("download");
  for (size_t i = 0; i < 30; ++i) WriteAndSync(download, i * kDocumentBytes, kDocumentBytes);
  EXPECT_EQ(HotObjects(), 0);
  const InodeId document = MakeFile("document");
  for (int i = 0; i < 3; ++i) WriteAndSync(document, 0, kDocumentBytes);
  EXPECT_EQ(HotObjects(), 1);
}

}  // namespace
}  // namespace hotrapfs::objstore
