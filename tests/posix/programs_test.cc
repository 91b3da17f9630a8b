#include <sys/xattr.h>

#include <filesystem>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

using ProgramsTest = PosixTest;

// A tree with everything that rsync -aHAXS carries.
void MakeAwkwardTree(const std::string& top) {
  std::filesystem::create_directories(top + "/a/empty");
  for (int i = 0; i < 100; ++i) {
    const std::string path = top + "/a/" + std::to_string(i);
    WriteFile(path, RandomBytes(i * i * 31, i));
    Do(chown(path.c_str(), 1000 + i % 3, 2000 + i % 5));
    Do(chmod(path.c_str(), 04400 + i));
    SetTimes(path, {}, {.tv_sec = 1000000 * i, .tv_nsec = i});
  }
  WriteAt(Open(top + "/sparse", O_CREAT | O_WRONLY), 20 * kMiB, "end");
  WriteFile(top + "/\xff\nname", "odd");
  std::filesystem::create_hard_link(top + "/a/7", top + "/hard link");
  std::filesystem::create_symlink("nowhere", top + "/dangling");
  Do(mkfifo((top + "/fifo").c_str(), 0600));
  Do(setxattr((top + "/a/8").c_str(), "user.colour", "red", 3, 0));
  MustExecute({"setfacl", "-m", "u:1002:rx,d:g:2002:r", top + "/a"});
}

std::string Git(const std::string& repository, Command command) {
  command.insert(command.begin(), {"env", "GIT_CONFIG_GLOBAL=/dev/null", "git", "-C", repository,
                                   "-c", "user.name=test", "-c", "user.email=test@example.com"});
  return MustExecute(command);
}

void ExpectSameTree(const std::string& left, const std::string& right) {
  EXPECT_TRUE(Succeeded(Execute({"diff", "-r", "--no-dereference", "-x", ".git", left, right})));
}

// Writes with checksums, and later only verifies them.
void Fio(const std::string& log_directory, bool verify_only, const std::string& directory,
         Command job) {
  job.insert(job.begin(), {"fio", "--name=job", "--directory=" + directory, "--verify=crc32c",
                           "--verify_fatal=1", "--randseed=1"});
  if (verify_only) job.emplace_back("--verify_only");
  EXPECT_TRUE(Succeeded(Execute(job, {.directory = log_directory})));
}

TEST_F(ProgramsTest, SecondRsyncFindsNothingToDo) {
  const std::string source = store_.scratch().Subdirectory("source");
  MakeAwkwardTree(source);
  MustExecute({"rsync", "-aHAXS", "--modify-window=-1", source + "/", "by rsync"});
  MustExecute({"cp", "-a", source, "by cp"});
  MustExecute({"cp", "-a", "by rsync", "within"});
  NowAndWhenCold([&] {
    for (const char* copy : {"by rsync", "by cp", "within"}) {
      EXPECT_EQ(MustExecute({"rsync", "-aHAXS", "--checksum", "--modify-window=-1", "--delete",
                             "--itemize-changes", source + "/", copy}),
                "")
          << copy;
      EXPECT_LT(Stat(copy + std::string("/sparse")).st_blocks, 100) << copy;
    }
  });
}

TEST_F(ProgramsTest, GitCommitsCollectsClonesAndChecks) {
  MustExecute({"cp", "-a", "/usr/include/linux", "origin"});
  std::filesystem::create_symlink("fuse.h", "origin/link");
  Git("origin", {"init", "-q"});
  int round = 0;
  NowAndWhenCold([&] {
    const std::string clone = "clone" + std::to_string(++round);
    WriteFile("origin/fuse.h", clone);
    Git("origin", {"add", "-A"});
    Git("origin", {"commit", "-qm", clone});
    Git("origin", {"gc", "-q", "--prune=now"});
    Git(".", {"clone", "-q", "origin", clone});
    for (const std::string& repository : Command{"origin", "clone1", clone}) {
      EXPECT_EQ(Git(repository, {"fsck", "--strict"}), "");
      EXPECT_EQ(Git(repository, {"status", "--porcelain"}), "");
    }
    ExpectSameTree("origin", clone);
  });
}

TEST_F(ProgramsTest, SqliteInWalModeLosesNoRowOfTwoWriters) {
  ASSERT_EQ(MustExecute({"sqlite3", "db", "PRAGMA journal_mode=WAL; CREATE TABLE t(n UNIQUE, b)"}),
            "wal\n");
  std::string script = ".bail on\n.timeout 60000\nPRAGMA wal_autocheckpoint=50;\n";
  for (int i = 0; i < 200; ++i) {
    script += "BEGIN IMMEDIATE; INSERT INTO t SELECT count(*), randomblob(3000) FROM t; COMMIT;\n";
  }
  int rows = 0;
  NowAndWhenCold([&] {
    Process first({"sqlite3", "db"}, {.input = script});
    Process second({"sqlite3", "db"}, {.input = script});
    EXPECT_TRUE(Succeeded(first.Wait()));
    EXPECT_TRUE(Succeeded(second.Wait()));
    rows += 400;
    EXPECT_EQ(MustExecute({"sqlite3", "db", "PRAGMA integrity_check; SELECT count(*) FROM t"}),
              "ok\n" + std::to_string(rows) + "\n");
  });
}

TEST_F(ProgramsTest, BinaryRunsFromTheMount) {
  MustExecute({"cp", "/bin/echo", "echo"});
  NowAndWhenCold([] { EXPECT_EQ(MustExecute({"./echo", "hello"}), "hello\n"); });
}

TEST_F(ProgramsTest, ThisProjectBuildsOnTheMount) {
  MustExecute({"rsync", "-a", "--exclude=/.git", "--exclude=/build*",
               std::string(HOTRAPFS_SOURCE) + "/", "source"});
  // Unoptimised, and with no compiler cache to do the work elsewhere.
  MustExecute({"cmake", "-S", "source", "-B", "build", "-G", "Ninja", "-DCMAKE_BUILD_TYPE=None",
               "-DCCACHE=OFF"});
  MustExecute({"ninja", "-C", "build", "-j2", "base_test"});
  NowAndWhenCold([] {
    EXPECT_NE(MustExecute({"ninja", "-C", "build", "base_test"}).find("no work to do"),
              std::string::npos);
    EXPECT_TRUE(Succeeded(Execute({"build/base_test"})));
  });
}

TEST_F(ProgramsTest, SystemHeadersSurviveBeingPushedOutByOtherData) {
  MustExecute({"cp", "-a", "/usr/include", "include"});
  for (int i = 0; i < 20; ++i) WriteFile(std::to_string(i), RandomBytes(8 * kMiB, i));
  EXPECT_TRUE(Eventually([&] { return store_.Where("include/stdio.h") == "slow"; }));
  Remount();
  ExpectSameTree("/usr/include", "include");
}

TEST_F(ProgramsTest, FioVerifiesManySmallFiles) {
  int runs = 0;
  NowAndWhenCold([&] {
    Fio(store_.scratch().path(), runs++ > 0, store_.path(),
        {"--rw=write", "--bs=4k", "--nrfiles=1000", "--filesize=12k", "--openfiles=8",
         "--numjobs=2", "--file_service_type=sequential"});
  });
}

TEST_F(ProgramsTest, FioVerifiesOneFileLargerThanTheFastTier) {
  int runs = 0;
  NowAndWhenCold([&] {
    Fio(store_.scratch().path(), runs++ > 0, store_.path(),
        {"--rw=randwrite", "--bs=48k", "--size=144m", "--ioengine=libaio", "--direct=1",
         "--iodepth=8"});
  });
}

}  // namespace
}  // namespace hotrapfs::test
