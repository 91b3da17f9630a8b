#include <fcntl.h>
#include <sys/xattr.h>

#include <array>
#include <filesystem>
#include <set>

#include "base/unique_fd.h"
#include "objstore/export.h"
#include "objstore/import.h"
#include "tests/objstore/support/acl_text.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

void MustCall(ssize_t result) {
  if (result < 0) Must(ErrnoError("a system call"));
}

// All that a copy must keep of a plain file, but for its data.
std::string DescribePlain(const std::string& path) {
  struct stat status {};
  MustCall(lstat(path.c_str(), &status));
  std::string text = fmt::format("{:o} {}:{} links={} device={} mtime={}.{}", status.st_mode,
                                 status.st_uid, status.st_gid, status.st_nlink, status.st_rdev,
                                 status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
  if (S_ISLNK(status.st_mode)) text += " -> " + std::filesystem::read_symlink(path).string();
  for (const char* name :
       {"user.note", "trusted.note", "system.posix_acl_access", "system.posix_acl_default"}) {
    std::array<char, 256> value{};
    const ssize_t size = lgetxattr(path.c_str(), name, value.data(), value.size());
    if (size >= 0) text += fmt::format(" {}={}", name, std::string_view(value.data(), size));
  }
  if (!S_ISREG(status.st_mode)) return text;

  const UniqueFd fd(open(path.c_str(), O_RDONLY));
  text += fmt::format(" size={}", status.st_size);
  for (off_t at = 0; (at = lseek(fd.get(), at, SEEK_DATA)) >= 0;) {
    std::string data(lseek(fd.get(), at, SEEK_HOLE) - at, '\0');
    MustCall(pread(fd.get(), data.data(), data.size(), at));
    text += fmt::format(" {}+{}:{}", at, data.size(), std::hash<std::string>()(data));
    at += static_cast<off_t>(data.size());
  }
  return text;
}

std::map<std::string, std::string> DescribePlainTree(const std::string& top) {
  std::map<std::string, std::string> all = {{"", DescribePlain(top)}};
  for (const auto& entry : std::filesystem::recursive_directory_iterator(top)) {
    all[entry.path().string().substr(top.size())] = DescribePlain(entry.path());
  }
  return all;
}

class CopyTest : public StoreTest {
 protected:
  std::string In(const std::string& name) const { return source_ + "/" + name; }

  void WritePlain(const std::string& name, const std::string& bytes, off_t offset = 0) {
    const UniqueFd fd(open(In(name).c_str(), O_WRONLY | O_CREAT, 0644));
    MustCall(pwrite(fd.get(), bytes.data(), bytes.size(), offset));
  }

  void SetPlainXattr(const std::string& name, std::string_view key, const std::string& value) {
    MustCall(lsetxattr(In(name).c_str(), std::string(key).c_str(), value.data(), value.size(), 0));
  }

  void MakeVariedSource() {
    std::filesystem::create_directories(In("d/empty"));
    WritePlain("d/large", RandomBytes(3 * kMiB + 5, 1));
    WritePlain("d/nothing", "");
    WritePlain("odd\n\xff name", "text");
    for (int i = 0; i < 200; ++i) WritePlain(fmt::format("d/{}", i), RandomBytes(5000, i % 150));
    WritePlain("sparse", RandomBytes(8192, 2), 4096);
    WritePlain("sparse", RandomBytes(4096, 3), 65536);
    WritePlain("sparse", RandomBytes(2 * kChunkBytes, 4), 5 * kGiB - 4096);
    std::filesystem::resize_file(In("sparse"), 6 * kGiB);
    std::filesystem::create_hard_link(In("d/large"), In("z-link"));
    std::filesystem::create_directory_symlink(scratch().path(), In("outside"));
    MustCall(mkfifo(In("fifo").c_str(), 0600));
    SetPlainXattr("d/large", "user.note", "kept");
    SetPlainXattr("d/0", kAccessAclName, SharedAcl(6, 6, 0));
    SetPlainXattr("d", kDefaultAclName, SharedAcl(7, 7, 0));
    if (geteuid() == 0) {
      MustCall(mknod(In("device").c_str(), S_IFCHR | 0600, 0x103));
      MustCall(lchown(In("outside").c_str(), 12, 34));
      MustCall(chown(In("d/1").c_str(), 56, 78));
      SetPlainXattr("outside", "trusted.note", "on a symlink");
    }
    MustCall(chmod(In("d/1").c_str(), 06755));
    const std::array<timespec, 2> times = {{{1, 2}, {-1000, 999'999'999}}};
    MustCall(utimensat(AT_FDCWD, In("d/2").c_str(), times.data(), 0));
  }

  Result<CopyReport> RunImport(Progress progress = IgnoreProgress) {
    const UniqueFd source(open(source_.c_str(), O_RDONLY | O_DIRECTORY));
    const auto note = [&](InodeId id, std::string_view name) { invalidated_.emplace(id, name); };
    return Import(store(), source.get(), kRootInode, note, progress);
  }

  CopyReport RunExport() {
    Must(Close());
    return Must(Export(options().engine, exported_, IgnoreProgress));
  }

  const std::string source_ = scratch().Subdirectory("source");
  const std::string exported_ = scratch().path() + "/exported";
  std::set<std::pair<InodeId, std::string>> invalidated_;
};

TEST_F(CopyTest, ImportThenExportGivesTheSameTree) {
  MakeVariedSource();
  const CopyReport imported = Must(RunImport());
  EXPECT_EQ(imported.problems, std::vector<std::string>());
  EXPECT_EQ(imported.directories, 2);
  EXPECT_EQ(Id("z-link"), Id("d/large"));
  EXPECT_EQ(Stat("sparse").allocated_bytes, 2 * kChunkBytes + 12288);
  Evict("");

  const CopyReport exported = RunExport();
  EXPECT_EQ(exported.problems, std::vector<std::string>());
  EXPECT_EQ(std::tuple(exported.files, exported.bytes), std::tuple(imported.files, imported.bytes));
  EXPECT_EQ(DescribePlainTree(exported_), DescribePlainTree(source_));
  EXPECT_EQ(Export(options().engine, exported_, IgnoreProgress).code(), ENOTEMPTY);
}

TEST_F(CopyTest, InterruptedImportShowsNoPartialFileAndCanBeFinished) {
  MakeVariedSource();
  const auto until_inside_large = [](const Step& step) { return step.done < 2 * kMiB; };
  ASSERT_EQ(RunImport(until_inside_large).code(), ECANCELED);
  EXPECT_EQ(Find("d/large").code(), ENOENT);
  EXPECT_EQ(store().stats().held_inodes, 0);
  const auto until_after_large = [](const Step& step) { return step.done < 2 * kMiB + 900'000; };
  ASSERT_EQ(RunImport(until_after_large).code(), ECANCELED);

  const CopyReport finished = Must(RunImport());
  EXPECT_EQ(finished.skipped, 200);
  EXPECT_EQ(finished.problem_count, 0);
  ASSERT_OK(Unlink("z-link"));
  EXPECT_EQ(Must(RunImport()).files, 1);
  RunExport();
  EXPECT_EQ(DescribePlainTree(exported_), DescribePlainTree(source_));
}

TEST_F(CopyTest, ImportKeepsADifferentFileAndSaysWhatToInvalidate) {
  std::filesystem::create_directories(In("new"));
  for (const char* name : {"taken", "free", "new/inner"}) WritePlain(name, "theirs");
  MakeFile("taken", "ours");
  const CopyReport report = Must(RunImport());
  ASSERT_EQ(report.problem_count, 1);
  EXPECT_NE(report.problems[0].find("'./taken'"), std::string::npos);
  EXPECT_EQ(Contents("taken"), "ours");
  EXPECT_EQ(invalidated_,
            (decltype(invalidated_){{kRootInode, ""}, {kRootInode, "free"}, {kRootInode, "new"}}));
}

TEST_F(CopyTest, ExportNamesADamagedFileAndCopiesTheOthers) {
  const Creator me{geteuid(), getegid()};
  for (const int i : {1, 2, 3}) {
    ASSERT_OK(Write(Must(Make(std::to_string(i), S_IFREG | 0600, me)), 0, RandomBytes(200'000, i)));
  }
  Evict("");
  ASSERT_OK(Close());
  ASSERT_EQ(Corrupt(RandomBytes(200'000, 2).substr(150'000, 32)), 1);
  const CopyReport report = RunExport();
  EXPECT_EQ(report.files, 2);
  ASSERT_EQ(report.problem_count, 1);
  EXPECT_TRUE(report.problems[0].starts_with("'/2': its data is damaged")) << report.problems[0];
  EXPECT_FALSE(std::filesystem::exists(exported_ + "/2"));
  EXPECT_EQ(std::filesystem::file_size(exported_ + "/3"), 200'000);
  EXPECT_TRUE(Check({.deep = true, .repair = true}).sound());
}

TEST_F(CopyTest, PinnedFileThatIsDeletedDuringAnImportMakesRoomForIt) {
  ASSERT_OK(placement().Pin(kRootInode, IgnoreProgress));
  uint64_t fits = kMiB;
  while (store().volume().engine.CheckPinFits(fits + kMiB).ok()) fits += kMiB;
  MakeFile("old", RandomBytes(fits, 1));
  ASSERT_OK(store().Flush());
  WritePlain("new", RandomBytes(2 * kMiB, 2));
  bool deleted = false;
  ASSERT_OK(RunImport([&](const Step&) {
    if (!std::exchange(deleted, true)) Must(Unlink("old"));
    return true;
  }));
  EXPECT_EQ(Where("new").pinned_files, 1);
}

}  // namespace
}  // namespace hotrapfs::objstore
