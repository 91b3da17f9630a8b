#include <dirent.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <filesystem>
#include <future>
#include <memory>

#include "tests/posix/posix_test.h"

namespace hotrapfs::test {
namespace {

using NamesTest = PosixTest;
using Names = std::vector<std::string>;

int Rename(const char* from, const char* to, unsigned flags = 0) {
  return ErrnoOf(renameat2(AT_FDCWD, from, AT_FDCWD, to, flags));
}

// Calls `visit` for each name while the directory is being read, and returns how many there were.
size_t WhileListing(const char* directory, const std::function<void(const std::string&)>& visit) {
  size_t count = 0;
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    visit(entry.path().filename());
    ++count;
  }
  return count;
}

TEST_F(NamesTest, NamesAreAnyBytesUpTo255) {
  const Names names = {
      "\xff\xfe not UTF-8", "two\nlines", std::string(255, '\x80'), " ", "...", "case", "CASE",
      "\xc3\xa9",           "e\xcc\x81"};
  for (const std::string& name : names) WriteFile(name, name);
  const std::string longest_target(4095, '\xfe');
  Do(mkdir("links", 0755));
  Do(symlink(longest_target.c_str(), "links/longest"));
  NowAndWhenCold([&] {
    Names listed = ListNames(".");
    std::erase(listed, "links");
    EXPECT_EQ(listed, names);
    for (const std::string& name : names) EXPECT_EQ(ReadFile(name), name);
    EXPECT_EQ(std::filesystem::read_symlink("links/longest"), longest_target);

    const std::string too_long(256, 'n');
    EXPECT_EQ(ErrnoOfOpen(too_long, O_RDONLY), ENAMETOOLONG);
    EXPECT_EQ(ErrnoOfOpen(too_long, O_CREAT | O_WRONLY), ENAMETOOLONG);
    EXPECT_EQ(Rename("case", too_long.c_str()), ENAMETOOLONG);
    EXPECT_EQ(ErrnoOf(symlink((longest_target + "x").c_str(), "links/longer")), ENAMETOOLONG);
  });
}

TEST_F(NamesTest, RenameHonoursNoreplaceAndExchange) {
  std::filesystem::create_directories("left/was directory");
  std::filesystem::create_directories("right");
  WriteFile("left/was directory/inside", "inside");
  WriteFile("right/was file", "file");
  WriteFile("other", "other");
  ASSERT_EQ(Rename("left/was directory", "right/was file", RENAME_EXCHANGE), 0);
  ASSERT_EQ(Rename("other", "free", RENAME_NOREPLACE), 0);
  NowAndWhenCold([] {
    EXPECT_EQ(Rename("free", "left/was directory", RENAME_NOREPLACE), EEXIST);
    EXPECT_EQ(Rename("free", "missing", RENAME_EXCHANGE), ENOENT);
    EXPECT_EQ(Rename("left", "right"), ENOTEMPTY);
    EXPECT_EQ(ReadFile("free"), "other");
    EXPECT_EQ(ReadFile("left/was directory"), "file");
    EXPECT_EQ(ReadFile("right/was file/inside"), "inside");
    EXPECT_EQ(Stat("left").st_nlink, 2U);
    EXPECT_EQ(Stat("right").st_nlink, 3U);
  });
}

TEST_F(NamesTest, FileThatIsBeingReplacedByRenameIsNeverMissingOrTorn) {
  WriteFile("current", std::string(5000, 'a'));
  NowAndWhenCold([] {
    std::atomic<bool> done = false;
    const auto reader = [&done] {
      do {
        const std::string seen = ReadFile("current");
        ASSERT_EQ(seen, std::string(5000, seen.at(0)));
      } while (!done);
    };
    auto first = std::async(std::launch::async, reader);
    auto second = std::async(std::launch::async, reader);
    for (int i = 0; i < 300; ++i) {
      EXPECT_NO_THROW(WriteFile("next", std::string(5000, 'a' + i % 26)));
      EXPECT_EQ(Rename("next", "current"), 0);
    }
    done = true;
    first.get();
    second.get();
  });
}

TEST_F(NamesTest, DeletedFileStaysUsableAndItsDirectoryCanGo) {
  const std::string bytes = RandomBytes(300 * kKiB, 1);
  for (const bool cold : {false, true}) {
    Do(mkdir("directory", 0755));
    WriteFile("directory/file", bytes);
    if (cold) PushToSlow();
    const UniqueFd file = Open("directory/file", O_RDWR | O_DIRECT);
    const UniqueFd directory = Open("directory", O_RDONLY);
    Do(unlink("directory/file"));
    EXPECT_EQ(ListNames("directory"), Names());
    EXPECT_EQ(ErrnoOf(rmdir("directory")), 0);
    MustHotrapfs({"sync", store_.path()});  // frees whatever can be freed

    WriteAt(file, bytes.size(), "more");
    Do(fchmod(file.get(), 0600));
    Do(fsync(file.get()));
    EXPECT_TRUE(ReadAt(file, 0, kMiB) == bytes + "more");
    EXPECT_EQ(Stat(file).st_nlink, 0U);
    EXPECT_EQ(Stat(directory).st_nlink, 0U);
    EXPECT_EQ(ErrnoOf(mkdirat(directory.get(), "late", 0755)), ENOENT);
  }
}

TEST_F(NamesTest, FileThatWasOpenButDeletedAtACrashIsFreed) {
  const auto used_inodes = [] { return MustExecute({"df", "--output=iused", "."}); };
  const std::string before = used_inodes();
  const UniqueFd file = Open("file", O_CREAT | O_RDWR);
  WriteAt(file, 0, RandomBytes(kMiB, 1));
  Do(unlink("file"));
  Do(fsync(file.get()));
  EXPECT_NE(used_inodes(), before);
  CrashAndRemount();
  NowAndWhenCold([&] {
    EXPECT_EQ(ListNames("."), Names());
    EXPECT_TRUE(Eventually([&] { return used_inodes() == before; }));
  });
}

TEST_F(NamesTest, DirsyncMakesEachChangeOfNamesSurviveACrash) {
  Remount("dirsync");
  Do(mkdir("made", 0755));
  CrashAndRemount("dirsync");
  ASSERT_EQ(Rename("made", "renamed"), 0);
  CrashAndRemount();
  EXPECT_EQ(ListNames("."), Names{"renamed"});
}

TEST_F(NamesTest, TemporaryFileHasNoNameUntilItIsLinked) {
  {
    const UniqueFd kept = Open(".", O_TMPFILE | O_RDWR, 0640);
    const UniqueFd dropped = Open(".", O_TMPFILE | O_WRONLY);
    WriteAt(kept, 0, "kept");
    WriteAt(dropped, 0, "dropped");
    EXPECT_EQ(Stat(kept).st_nlink, 0U);
    EXPECT_EQ(ListNames("."), Names());
    Do(linkat(kept.get(), "", AT_FDCWD, "named", AT_EMPTY_PATH));
  }
  NowAndWhenCold([] {
    EXPECT_EQ(ListNames("."), Names{"named"});
    EXPECT_EQ(ReadFile("named"), "kept");
    EXPECT_EQ(Stat("named").st_nlink, 1U);
    EXPECT_EQ(Permissions("named"), 0640U);
  });
}

TEST_F(NamesTest, ListingGivesTypesNumbersAndPositionsThatSurviveARemount) {
  std::filesystem::create_directories("top/directory");
  Do(symlink("directory", "top/link"));
  for (int i = 0; i < 500; ++i) WriteFile("top/" + std::to_string(i), "");
  int64_t position = 0;
  NowAndWhenCold([&] {
    const std::unique_ptr<DIR, int (*)(DIR*)> stream(opendir("top"), closedir);
    if (position != 0) {
      seekdir(stream.get(), position);
      EXPECT_STREQ(readdir(stream.get())->d_name, "301");
      rewinddir(stream.get());
    }
    int count = 0;
    for (const dirent* entry; (entry = readdir(stream.get())) != nullptr; ++count) {
      const std::string name = entry->d_name;
      EXPECT_EQ(entry->d_ino, Stat("top/" + name).st_ino) << name;
      EXPECT_EQ(entry->d_type, IFTODT(Stat("top/" + name).st_mode)) << name;
      if (name == "300") position = telldir(stream.get());
    }
    EXPECT_EQ(count, 504);
  });
}

// Appends the names of one getdents call. False at the end.
bool ListSome(const UniqueFd& directory, Names& names) {
  alignas(dirent64) std::array<char, 4096> buffer;
  const int64_t size = Do(getdents64(directory.get(), buffer.data(), buffer.size()));
  for (int64_t at = 0; at < size;) {
    const auto* entry = reinterpret_cast<const dirent64*>(&buffer[at]);
    names.emplace_back(entry->d_name);
    at += entry->d_reclen;
  }
  return size > 0;
}

TEST_F(NamesTest, AListingLacksWhatWentBeforeItWhateverAnEarlierReaderSaw) {
  constexpr size_t kFiles = 500;
  for (const std::string directory : {"unlink", "rename"}) {
    Do(mkdir(directory.c_str(), 0755));
    for (size_t i = 0; i < kFiles; ++i) WriteFile(directory + "/" + std::to_string(i), "");
    Names early_names;
    const UniqueFd early = Open(directory, O_RDONLY | O_DIRECTORY);
    while (early_names.size() < kFiles + 2) ASSERT_TRUE(ListSome(early, early_names));
    const std::string gone = directory + "/400";
    Do(directory == "unlink" ? unlink(gone.c_str()) : rename(gone.c_str(), "moved"));

    Names late_names;
    const UniqueFd late = Open(directory, O_RDONLY | O_DIRECTORY);
    ASSERT_TRUE(ListSome(late, late_names));
    ASSERT_FALSE(ListSome(early, early_names));  // which completes the kernel's cache
    while (ListSome(late, late_names)) continue;
    EXPECT_EQ(std::count(late_names.begin(), late_names.end(), "400"), 0) << directory;
    EXPECT_EQ(late_names.size(), kFiles + 1) << directory;
  }
}

TEST_F(NamesTest, HundredThousandMailsMoveAndGoWithNoneSkipped) {
  constexpr size_t kMails = 100000;
  Do(mkdir("new", 0755));
  Do(mkdir("cur", 0755));
  for (size_t i = 0; i < kMails; ++i) Do(mknod(("new/" + std::to_string(i)).c_str(), 0600, 0));

  const auto deliver = [](const std::string& name) {
    std::filesystem::rename("new/" + name, "cur/" + name + ":2,S");
  };
  EXPECT_EQ(WhileListing("new", deliver), kMails);
  NowAndWhenCold([] { EXPECT_EQ(ListNames("new"), Names()); });

  const auto remove = [](const std::string& name) { Do(unlink(("cur/" + name).c_str())); };
  EXPECT_EQ(WhileListing("cur", remove), kMails);
  EXPECT_EQ(ErrnoOf(rmdir("cur")), 0);
}

}  // namespace
}  // namespace hotrapfs::test
