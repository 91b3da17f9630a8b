// Snapshots through a real mount: the commands, ordinary tools, and backups.

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

class MountedSnapshots : public ::testing::Test {
 protected:
  Outcome Snapshot(const std::string& verb, const Command& more = {},
                   const RunOptions& options = {}) {
    Command words = {"snapshot", verb, store_.path()};
    words.insert(words.end(), more.begin(), more.end());
    return Hotrapfs(words, options);
  }
  void Create(const std::string& name) {
    MustHotrapfs({"snapshot", "create", store_.path(), name});
  }
  std::string Kept(const std::string& path) const { return store_.path(".snapshots/" + path); }
  std::string Outside(const std::string& name) const { return store_.scratch().Subdirectory(name); }
  static FileSet At(std::string directory, FileSet files) {
    files.directory = std::move(directory);
    return files;
  }

  MountedStore store_;
  const FileSet files_{store_.path("d"), 40, 50 * kKiB};
};

TEST_F(MountedSnapshots, CopyingOutUndoesADeleteAndMovesNoContents) {
  files_.Write();
  Create("before");
  MustExecute({"rm", "-r", files_.directory});
  MustHotrapfs({"sync", store_.path()});
  EXPECT_GE(store_.Stats()["snapshots.data_bytes"], 2000 * kKiB);
  EXPECT_EQ(MustExecute({"find", store_.path()}), store_.path() + "\n");

  const StatsReading before = store_.Stats();
  MustExecute({"cp", "-a", Kept("before/d"), store_.path()});
  for (const char* field : {"fuse.requests.read", "fuse.requests.write"}) {
    EXPECT_EQ(store_.Stats()[field], before[field]);
  }
  MustExecute({"diff", "-r", Kept("before/d"), files_.directory});
  EXPECT_TRUE(Succeeded(Snapshot("delete", {"before"})));
  store_.Remount();
  EXPECT_TRUE(files_.IsWhole());
  store_.Unmount();
  EXPECT_TRUE(Succeeded(store_.Check()));
}

TEST_F(MountedSnapshots, TheKernelSeesThemComeAndGo) {
  const auto listing = [&] { return Execute({"ls", Kept("")}).out; };
  EXPECT_FALSE(std::filesystem::exists(Kept("")));
  WriteFile(store_.path("f"), "first");
  Create("a");
  EXPECT_EQ(listing(), "a\n");
  EXPECT_EQ(ReadFile(Kept("a/f")), "first");
  EXPECT_FALSE(std::filesystem::exists(Kept("b")));
  Create("b");
  EXPECT_EQ(listing(), "a\nb\n");
  EXPECT_TRUE(Succeeded(Snapshot("delete", {"a"})));
  EXPECT_EQ(listing(), "b\n");
  EXPECT_FALSE(std::filesystem::exists(Kept("a/f")));

  WriteFile(store_.path("f"), "second");
  Create("a");
  EXPECT_EQ(ReadFile(Kept("a/f")), "second");
  store_.Remount("ro");
  EXPECT_EQ(ReadFile(Kept("b/f")), "first");
  EXPECT_TRUE(Refused(Snapshot("delete", {"a"}), "read-only"));
  store_.Remount();
  EXPECT_TRUE(Succeeded(Snapshot("delete", {"a", "b"})));

  WriteFile(store_.path(".snapshots"), "mine");
  EXPECT_TRUE(Contains(Snapshot("create", {"c"}).err, "snapshot_dir="));
  store_.Remount("snapshot_dir=.old");
  EXPECT_EQ(ReadFile(store_.path(".old/c/.snapshots")), "mine");
}

TEST_F(MountedSnapshots, AreReadOnlyAndKeepTheirPermissions) {
  WriteFile(store_.path("open"), "data");
  WriteFile(store_.path("secret"), "data");
  ASSERT_EQ(chmod(store_.path("secret").c_str(), 0600), 0);
  Create("a");
  ASSERT_EQ(chmod(store_.path("secret").c_str(), 0644), 0);
  EXPECT_EQ(Execute({"cat", Kept("a/open")}, {.user = kNobody}).out, "data");
  EXPECT_TRUE(Refused(Execute({"cat", Kept("a/secret")}, {.user = kNobody}), "denied"));
  EXPECT_EQ(ErrnoOf([&] { WriteFile(Kept("a/open"), "x"); }), EROFS);
  EXPECT_TRUE(Refused(Execute({"rm", "-rf", Kept("a")}), "Read-only"));
  EXPECT_TRUE(Refused(Hotrapfs({"pin", Kept("a")}), "in a snapshot"));

  const UniqueFd file(open(Kept("a/open").c_str(), O_RDWR | O_CLOEXEC));
  void* const page = mmap(nullptr, 4, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  ASSERT_NE(page, MAP_FAILED);
  *static_cast<char*>(page) = 'X';
  EXPECT_NE(msync(page, 4, MS_SYNC), 0);
  munmap(page, 4);
  EXPECT_TRUE(Eventually([&] { return ReadFile(Kept("a/open")) == "data"; }));

  EXPECT_TRUE(Contains(Snapshot("list", {}, {.user = kNobody}).out, "\na "));
  EXPECT_TRUE(Refused(Snapshot("create", {}, {.user = kNobody}), "only root"));
  EXPECT_TRUE(Refused(Snapshot("delete", {"a"}, {.user = kNobody}), "only root"));
}

TEST_F(MountedSnapshots, CommandsCheckWhatTheyAreGivenAndListEverySnapshot) {
  EXPECT_TRUE(Refused(Hotrapfs({"snapshot"}), "snapshot create", 2));
  EXPECT_TRUE(Refused(Snapshot("craete"), "'create'", 2));
  EXPECT_TRUE(Refused(Snapshot("create", {"a/b"}), "no slash", 2));
  EXPECT_TRUE(Refused(Snapshot("create", {""}), "file name", 2));
  EXPECT_TRUE(Refused(Snapshot("delete", {"a\nb"}), "no snapshot is named 'a\\nb'"));
  EXPECT_TRUE(Refused(Hotrapfs({"recover", "--snapshot", "", "a", "b"}), "empty", 2));
  for (const std::string option :
       {"snapshots=24", "snapshots=1h+2h", "snapshots=0d", "snapshots=-1w", "snapshots=1000h",
        "snapshot_dir=a/b", "snapshot_dir=.."}) {
    EXPECT_TRUE(Refused(Hotrapfs({"mount", "a", "b", "c", "-o", option}), "option snapshot", 2));
  }
  EXPECT_EQ(Snapshot("list", {"--json"}).out, "[]\n");

  // More than one reply holds.
  std::vector<std::string> names;
  for (int i = 0; i < 66; ++i) Create(names.emplace_back(fmt::format("\"$x\" {:123}", i)));
  names.push_back(Lines(Snapshot("create").out).at(0));
  std::vector<std::string> listed;
  for (const auto& snapshot : nlohmann::json::parse(Snapshot("list", {"--json"}).out)) {
    listed.push_back(snapshot.at("name"));
  }
  EXPECT_EQ(listed, names);
  EXPECT_TRUE(Refused(Snapshot("create", {names[0]}), "already"));

  store_.Remount("snapshots=24h+7d+4w");
  MustHotrapfs({"sync", store_.path()});
  EXPECT_TRUE(Contains(Snapshot("list").out, "\nauto-"));
}

TEST_F(MountedSnapshots, HoldSoundDatabasesAndRepositoriesThatAreBeingWritten) {
  const RunOptions inside{.directory = store_.path()};
  MustExecute({"git", "init", "-q", "repo"}, inside);
  MustExecute({"sqlite3", "db", "CREATE TABLE t(n UNIQUE, b)"}, inside);
  const auto until_stopped = [&](const std::string& step) {
    return Command{"sh", "-ec",
                   "n=0; until [ -e \"$0/stop\" ]; do n=$((n + 1)); " + step + "; done",
                   Outside("flags")};
  };
  // Neither syncs, so only a snapshot of one moment is sound.
  Process sqlite(
      until_stopped("sqlite3 db \"PRAGMA synchronous=OFF; INSERT INTO t VALUES($n, "
                    "randomblob(9000)); UPDATE t SET b = randomblob(9000) WHERE n % 7 = 0\""),
      inside);
  Process git(until_stopped("echo $n > repo/f$((n % 5)); git -C repo add .; git -C repo -c "
                            "user.name=a -c user.email=a@b -c gc.auto=0 commit -qm $n"),
              inside);
  constexpr int kSnapshots = 5;
  for (int i = 0; i < kSnapshots; ++i) {
    const uint64_t renames = store_.Stats()["fuse.requests.rename"];
    ASSERT_TRUE(Eventually([&] { return store_.Stats()["fuse.requests.rename"] > renames + 5; }));
    Create(std::to_string(i));
  }
  WriteFile(Outside("flags") + "/stop", "");
  EXPECT_TRUE(Succeeded(sqlite.Wait()));
  EXPECT_TRUE(Succeeded(git.Wait()));
  for (int i = 0; i < kSnapshots; ++i) {
    const std::string copy = Outside("copy" + std::to_string(i));
    MustExecute({"rsync", "-a", Kept(std::to_string(i) + "/"), copy});
    EXPECT_EQ(MustExecute({"sqlite3", copy + "/db", "PRAGMA integrity_check"}), "ok\n");
    EXPECT_TRUE(Succeeded(Execute({"git", "-C", Kept(std::to_string(i) + "/repo"), "fsck"})));
  }
}

TEST_F(MountedSnapshots, AFrozenImageIsAnIncrementalBackupThatRecovers) {
  const std::string backup = Outside("backup");
  const auto freeze = [&] { return Lines(MustHotrapfs({"freeze", store_.path()})).at(0); };
  const auto copy = [&](const std::string& image) {
    std::string sent = MustExecute({"rsync", "-av", "-@-1", "--delete-after", image + "/", backup});
    MustExecute({"rm", "-r", image});
    return sent;
  };
  files_.Write();
  Create("a");
  copy(freeze());
  const std::string first_table = Lines(MustExecute({"ls", backup + "/levels"})).at(0);

  const FileSet later{store_.path("later"), 10, 50 * kKiB, 2};
  later.Write();
  const std::string image = freeze();
  // The store moves on before the image is copied.
  MustExecute({"rm", "-r", files_.directory, later.directory});
  EXPECT_TRUE(Succeeded(Snapshot("delete", {"a"})));
  EXPECT_FALSE(Contains(copy(image), first_table));

  MustHotrapfs({"export", "--snapshot", "a", "", backup, Outside("out")});
  EXPECT_TRUE(At(Outside("out") + "/d", files_).IsWhole());
  MountedStore restored(Layout{.slow = backup, .mount = false});
  EXPECT_TRUE(
      Refused(Hotrapfs({"recover", "--snapshot", "b", restored.fast(), backup}), "it has 'a'"));
  MustHotrapfs({"recover", restored.fast(), backup});
  EXPECT_TRUE(Succeeded(restored.Check()));
  restored.Mount();
  EXPECT_TRUE(At(restored.path("later"), later).IsWhole());
  EXPECT_TRUE(At(restored.path(".snapshots/a/d"), files_).IsWhole());
}

}  // namespace
}  // namespace hotrapfs::test
