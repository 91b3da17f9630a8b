#include <filesystem>
#include <map>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

constexpr uint64_t kFiles = 200;

// How many requests the kernel sends. Each costs a round trip, which decides small-file speed.
class RequestsTest : public PosixTest {
 protected:
  using Counts = std::map<std::string, uint64_t>;

  RequestsTest() { Do(mkdir("d", 0755)); }

  // Requests of each operation per file, rounded, so that those made only once vanish.
  Counts PerFile(const std::function<void(const std::string& path)>& use) {
    const StatsReading before = store_.Stats();
    for (uint64_t i = 0; i < kFiles; ++i) use("d/" + std::to_string(i));
    const StatsReading after = store_.Stats();
    Counts counts;
    for (const std::string operation :
         {"lookup", "getattr", "setattr", "readlink", "unlink", "open", "read", "write", "release",
          "getxattr", "flush", "opendir", "readdir", "readdirplus", "releasedir", "access",
          "create", "mknod"}) {
      const std::string field = "fuse.requests." + operation;
      const uint64_t count = (after[field] - before[field] + kFiles / 2) / kFiles;
      if (count > 0) counts[operation] = count;
    }
    return counts;
  }

  static void Create(const std::string& path) { WriteAt(Open(path, O_CREAT | O_WRONLY), 0, path); }
  static void Read(const std::string& path) {
    EXPECT_EQ(ReadAt(Open(path, O_RDONLY), 0, path.size()), path);
  }
};

TEST_F(RequestsTest, NewFileCostsAtMostFiveRequestsAndItsRemovalTwo) {
  // For its checks the kernel asks for the file's capabilities, and older ones for the directory's
  // attributes.
  Counts creating = PerFile(Create);
  Counts removing = PerFile([](const std::string& path) { Do(unlink(path.c_str())); });
  for (Counts* counts : {&creating, &removing}) {
    EXPECT_LE((*counts)["getattr"], 1);
    counts->erase("getattr");
  }
  EXPECT_EQ(creating, (Counts{{"lookup", 1}, {"mknod", 1}, {"getxattr", 1}, {"write", 1}}));
  EXPECT_EQ(removing, (Counts{{"unlink", 1}}));
}

TEST_F(RequestsTest, ColdReadCostsTwoRequestsAndACachedOneNone) {
  PerFile(Create);
  PushToSlow();
  EXPECT_EQ(PerFile(Read), (Counts{{"lookup", 1}, {"read", 1}}));
  EXPECT_EQ(PerFile(Read), Counts());
}

TEST_F(RequestsTest, ListingAnswersTheStatsThatFollow) {
  PerFile(Create);
  Remount();
  ListNames("d");
  EXPECT_EQ(PerFile([](const std::string& path) { Stat(path); }), Counts());
  EXPECT_EQ(PerFile([](const std::string&) { ListNames("d"); }), Counts());
}

TEST_F(RequestsTest, MissingNamesAndSymlinksAreAskedForOnce) {
  const auto miss = [](const std::string& path) { EXPECT_EQ(ErrnoOfOpen(path, O_RDONLY), ENOENT); };
  EXPECT_EQ(PerFile(miss), (Counts{{"lookup", 1}}));
  EXPECT_EQ(PerFile(miss), Counts());
  PerFile([](const std::string& path) { Do(symlink("nowhere", path.c_str())); });
  EXPECT_EQ(PerFile(miss), (Counts{{"readlink", 1}}));
  EXPECT_EQ(PerFile(miss), Counts());
}

TEST_F(RequestsTest, WriteOfUpToAMebibyteIsOneRequest) {
  WriteFile("file", "");
  const UniqueFd file = Open("file", O_RDWR);
  const std::string bytes = RandomBytes(kMiB, 1);
  EXPECT_EQ(PerFile([&](const std::string&) { WriteAt(file, 0, bytes); }), (Counts{{"write", 1}}));
}

}  // namespace
}  // namespace hotrapfs::test
