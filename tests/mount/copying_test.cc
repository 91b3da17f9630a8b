// import and export.
#include <fcntl.h>
#include <sys/stat.h>

#include <csignal>
#include <filesystem>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

namespace fs = std::filesystem;

// A tree with one of everything.
std::string MakeVariedTree(const ScratchDirectory& scratch) {
  std::string top = scratch.Subdirectory("source");
  FileSet{top + "/plain/deeper", 50, 10 * kKiB}.Write();
  WriteFile(top + "/new\nline\xff", RandomBytes(3 * kMiB + 1, 2));
  WriteFile(top + "/empty", "");
  const Command steps[] = {
      {"ln", "plain/deeper/0", "hard"},
      {"ln", "-s", "nowhere", "dangling"},
      {"ln", "-s", "plain", "to-directory"},
      {"mkfifo", "fifo"},
      {"mknod", "null", "c", "1", "3"},
      {"dd", "if=hard", "of=sparse", "bs=1M", "seek=64"},
      {"truncate", "-s", "128M", "sparse"},
      {"chown", "12:34", "empty"},
      {"chmod", "4751", "empty"},
      {"setfattr", "-n", "user.colour", "-v", "green", "hard"},
      {"setfacl", "-m", "u:12:rx,d:g:34:rwx", "plain"},
      {"touch", "-h", "-d", "1969-07-20 20:17:40.123456789", "empty", "dangling", "plain", "."}};
  for (const Command& step : steps) MustExecute(step, {.directory = top});
  return top;
}

// What rsync finds to do, by content and by every attribute, to make `copy` like `source`.
std::string Differences(const std::string& source, const std::string& copy) {
  return MustExecute({"rsync", "-naHAXci", "--delete", "--modify-window=-1", source + "/", copy});
}

uint64_t AllocatedBytes(const std::string& path) {
  return std::stoull(MustExecute({"stat", "-c", "%b", path})) * 512;
}

TEST(Copying, ATreeGoesInAndOutWithAllItsAttributesLinksAndHoles) {
  MountedStore store;
  const std::string source = MakeVariedTree(store.scratch());
  const Outcome imported = Hotrapfs({"import", source, store.path("in")});
  ASSERT_TRUE(Succeeded(imported));
  EXPECT_EQ(imported.err, "");  // no progress, since it is not a terminal
  EXPECT_TRUE(Contains(imported.out, "imported 58 files"));
  EXPECT_EQ(store.Stats()["fuse.requests.write"] + store.Stats()["fuse.requests.create"], 0);
  EXPECT_EQ(Differences(source, store.path("in")), "");
  EXPECT_LT(AllocatedBytes(store.path("in/sparse")), kMiB);

  store.PushToSlow();
  store.Unmount();
  const std::string before = Fingerprint(store.fast()) + Fingerprint(store.slow());
  const std::string out = store.scratch().path() + "/out";
  MustHotrapfs({"export", store.fast(), store.slow(), out});
  EXPECT_EQ(Differences(source, out + "/in"), "");
  EXPECT_LT(AllocatedBytes(out + "/in/sparse"), kMiB);
  EXPECT_TRUE(Refused(Hotrapfs({"export", store.fast(), store.slow(), out}), "empty"));
  EXPECT_TRUE(Refused(Hotrapfs({"export", store.fast(), store.slow(), store.slow() + "/out"}),
                      "lies in the store"));
  EXPECT_EQ(Fingerprint(store.fast()) + Fingerprint(store.slow()), before);
}

TEST(Import, ShowsThroughWhatTheKernelHadCached) {
  MountedStore store;
  const std::string source = store.scratch().Subdirectory("source");
  FileSet{source + "/d", 2, 100}.Write();
  fs::create_directory(store.path("d"));
  const UniqueFd held(open(store.path("d").c_str(), O_RDONLY | O_CLOEXEC));
  EXPECT_FALSE(fs::exists(store.path("d/0")));
  EXPECT_EQ(MustExecute({"ls", store.path("d")}), "");
  MustHotrapfs({"import", source, store.path()});
  EXPECT_TRUE(fs::exists(store.path("d/0")));
  EXPECT_EQ(MustExecute({"ls", store.path("d")}), "0\n1\n");
  EXPECT_EQ(Differences(source, store.path()), "");
}

TEST(Import, KeepsAFileThatIsInTheWayAndSaysSo) {
  MountedStore store;
  const FileSet source{store.scratch().Subdirectory("source"), 300, 100};
  const FileSet mine{store.path("d"), 299, 50, 2};
  source.Write();
  mine.Write();
  const Outcome outcome = Hotrapfs({"import", source.directory, mine.directory});
  EXPECT_TRUE(Refused(outcome, "299 problems"));
  EXPECT_EQ(Lines(outcome.err).size(), 300);
  EXPECT_TRUE(mine.IsWhole());
  EXPECT_EQ(ReadFile(mine.Path(299)), source.Bytes(299));
}

TEST(Import, RefusesASourceThatOverlapsTheMountOrTheStore) {
  const ScratchDirectory disk;
  MountedStore store(Layout{.slow = disk.Subdirectory("slow")});
  fs::create_directory(store.path("d"));
  const std::string link = store.scratch().path() + "/link";
  fs::create_symlink(store.path("d"), link);
  const std::pair<std::string, const char*> cases[] = {
      {store.path("d"), "same mount"},
      {link, "same mount"},
      {store.scratch().path(), "contains the mount"},
      {disk.path(), "overlaps"},
      {store.fast(), "overlaps"},
      {store.fast() + "/label", "not a directory"},
      {link + "-missing", "No such file"}};
  for (const auto& [source, cause] : cases) {
    EXPECT_TRUE(Refused(Hotrapfs({"import", source, store.path("new")}), cause));
    EXPECT_FALSE(fs::exists(store.path("new")));
  }
  const std::string outside = store.scratch().path() + "/outside";
  EXPECT_TRUE(Refused(Hotrapfs({"import", disk.Subdirectory("d"), outside}), "not on a hotrapfs"));
  EXPECT_FALSE(fs::exists(outside));
}

TEST(Import, CanBeRunAgainAfterAnyInterruption) {
  MountedStore store;
  const FileSet source{store.scratch().Subdirectory("source"), 8000, 20 * kKiB};
  source.Write();
  const Command import = {Binary(), "import", source.directory, store.path("in")};
  const auto interrupt = [&](const std::function<void(Process&)>& blow) {
    const uint64_t inodes = store.Stats()["store.inodes"];
    Process client(import);
    ASSERT_TRUE(Eventually([&] { return store.Stats()["store.inodes"] > inodes + 100; }));
    blow(client);
    client.Wait();
  };
  interrupt([](Process& client) { client.Signal(SIGKILL); });
  store.Remount();
  interrupt([&](Process&) { store.Kill(); });
  store.Mount();
  if (store.Stats()["store.inodes"] + 200 < 8000) {
    interrupt([&](Process&) { kill(store.pid(), SIGTERM); });
    ASSERT_TRUE(Eventually([&] { return !IsMounted(store.path()); }));
    store.Mount();
  }

  EXPECT_TRUE(Contains(MustExecute(import), "already there"));
  EXPECT_EQ(Differences(source.directory, store.path("in")), "");
  store.Unmount();
  EXPECT_TRUE(Succeeded(store.Check()));
}

TEST(Progress, LongCommandsDrawItOnATerminalAndWipeIt) {
  MountedStore store;
  const FileSet source{store.scratch().Subdirectory("source"), 150, kMiB};
  source.Write();
  const auto expect_progress = [](const Command& arguments, const std::string& summary) {
    const std::string drawn = OnTerminal(arguments);
    EXPECT_TRUE(drawn.starts_with("\r")) << drawn;
    EXPECT_TRUE(Contains(drawn, "\r\033[K" + summary));
  };
  expect_progress({"import", source.directory, store.path()}, "imported 150 files");
  store.Unmount();
  expect_progress({"check", "--deep", store.fast(), store.slow()}, "checked 151 inodes");
  expect_progress({"export", store.fast(), store.slow(), store.scratch().path() + "/out"},
                  "exported 150 files");
}

}  // namespace
}  // namespace hotrapfs::test
