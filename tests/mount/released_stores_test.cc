// Each archive in tests/fixtures holds a store as some release left it, with its daemon killed,
// and what `kDescribe` printed for it then: before the last changes, and after them.

#include <gtest/gtest.h>

#include <filesystem>

#include "tests/mounted/mounted_store.h"

namespace hotrapfs::test {
namespace {

constexpr char kDescribe[] = R"(
  export LC_ALL=C
  find . -printf '%p %y %m %U:%G %n %s %T@ %l\n' | sort
  find . -type f -exec sha256sum {} + | sort
  find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
)";

class ReleasedStore : public ::testing::TestWithParam<std::string> {
 protected:
  ReleasedStore() {
    MustExecute({"tar", "--no-same-owner", "-C", unpacked_.path(), "-xf",
                 HOTRAPFS_SOURCE_DIR "/tests/fixtures/" + GetParam() + ".tar.gz"});
  }

  void ExpectToHold(const std::string& description) {
    store_.Mount();
    EXPECT_EQ(MustExecute({"sh", "-c", kDescribe}, {.directory = store_.path()}),
              ReadFile(unpacked_.path() + "/" + description));
    if (const std::string kept = unpacked_.path() + "/snapshot.txt";
        std::filesystem::exists(kept)) {
      EXPECT_EQ(
          MustExecute({"sh", "-c", kDescribe}, {.directory = store_.path(".snapshots/before")}),
          ReadFile(kept));
    }
    EXPECT_GT(store_.Stats()["fast.pinned_bytes"], 0);
    store_.Unmount();
    EXPECT_TRUE(Succeeded(store_.Check()));
  }

  ScratchDirectory unpacked_;
  MountedStore store_{{.fast = unpacked_.Subdirectory("fast"),
                       .slow = unpacked_.Subdirectory("slow"),
                       .mount = false}};
};

TEST_P(ReleasedStore, OpensWhole) { ExpectToHold("latest.txt"); }

TEST_P(ReleasedStore, IsWholeAfterCompacting) {
  store_.Mount();
  MustHotrapfs({"compact", store_.path()});
  store_.Unmount();
  ExpectToHold("latest.txt");
}

TEST_P(ReleasedStore, RecoversFromItsSlowDirectory) {
  std::filesystem::remove_all(store_.fast());
  std::filesystem::create_directory(store_.fast());
  MustHotrapfs({"recover", store_.fast(), store_.slow()});
  ExpectToHold("safepoint.txt");
}

// The first two were written with RocksDB 7.8, so every build opens a store of the other RocksDB.
INSTANTIATE_TEST_SUITE_P(Formats, ReleasedStore,
                         ::testing::Values("format-1", "format-2", "format-2-rocksdb-9"));

}  // namespace
}  // namespace hotrapfs::test
