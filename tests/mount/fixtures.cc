#include "tests/mount/fixtures.h"

#include <fcntl.h>
#include <linux/major.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <array>
#include <filesystem>
#include <sstream>

#include "mount/system/mount_table.h"

namespace hotrapfs::test {
namespace {

void MustSucceed(int result, const char* what) {
  if (result != 0) Must(ErrnoError(what));
}

}  // namespace

::testing::AssertionResult Contains(const std::string& text, const std::string& part) {
  return ::testing::AssertionResult(text.find(part) != std::string::npos)
         << "looked for \"" << part << "\" in:\n"
         << text;
}

::testing::AssertionResult Refused(const Outcome& outcome, const std::string& cause,
                                   int exit_code) {
  if (outcome.exit_code != exit_code) return ::testing::AssertionFailure() << outcome;
  return Contains(outcome.err, cause);
}

std::vector<std::string> Lines(const std::string& text) {
  std::vector<std::string> lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

void FileSet::Write() const {
  std::filesystem::create_directories(directory);
  for (int number = 0; number < count; ++number) WriteFile(Path(number), Bytes(number));
}

::testing::AssertionResult FileSet::IsWhole() const {
  for (int number = 0; number < count; ++number) {
    if (ReadFile(Path(number)) != Bytes(number)) {
      return ::testing::AssertionFailure() << Path(number) << " has other bytes";
    }
  }
  return ::testing::AssertionSuccess();
}

int FlipBitOf(const std::string& bytes, const std::string& directory) {
  int copies = 0;
  for (const std::filesystem::directory_entry& entry :
       std::filesystem::recursive_directory_iterator(directory)) {
    if (entry.path().extension() != ".sst") continue;
    std::string table = ReadFile(entry.path());
    const size_t found = table.find(bytes.substr(1000, 32));
    if (found == std::string::npos) continue;
    table[found] ^= 4;
    WriteFile(entry.path(), table);
    ++copies;
  }
  return copies;
}

int WriteUntilRefused(FileSet& files) {
  std::filesystem::create_directories(files.directory);
  for (int number = 0; number < files.count; ++number) {
    if (const int error = ErrnoOf([&] { WriteFile(files.Path(number), files.Bytes(number)); })) {
      files.count = number;
      return error;
    }
  }
  return 0;
}

std::string Fingerprint(const std::string& directory) {
  return MustExecute({"find", directory, "-printf", "%p %s %m %T@ %C@\n"});
}

std::vector<std::string> TypesAt(const std::string& path) {
  std::vector<std::string> types;
  for (const mount::MountEntry& entry : Must(mount::ReadMountTable())) {
    if (entry.path == path) types.push_back(entry.type);
  }
  return types;
}

DirtyMapping::DirtyMapping(const std::string& path) {
  UniqueFd file(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644));
  MustSucceed(ftruncate(file.get(), kBytes), "ftruncate");
  bytes_ =
      static_cast<char*>(mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0));
  // Closing the file writes its pages back, and so would a child that had the mapping and called
  // exec.
  file = UniqueFd();
  MustSucceed(madvise(bytes_, kBytes, MADV_DONTFORK), "mmap");
  for (size_t at = 0; at < kBytes; at += kStride) bytes_[at] = 1;
}

DirtyMapping::~DirtyMapping() { munmap(bytes_, kBytes); }

size_t DirtyMapping::CountLost(const std::string& path) {
  const std::string bytes = ReadFile(path);
  size_t lost = 0;
  for (size_t at = 0; at < kBytes; at += kStride)
    lost += at < bytes.size() && bytes[at] == 1 ? 0 : 1;
  return lost;
}

std::string OnTerminal(const Command& arguments) {
  const UniqueFd terminal(posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  MustSucceed(unlockpt(terminal.get()), "unlockpt");
  Command command = {"sh", "-c", R"(exec "$@" > "$0" 2>&1)", ptsname(terminal.get()), Binary()};
  command.insert(command.end(), arguments.begin(), arguments.end());
  Process process(command);
  std::string drawn;
  std::array<char, 4096> chunk;
  EXPECT_TRUE(Eventually([&] {
    const bool ended = !process.running();
    for (ssize_t count; (count = read(terminal.get(), &chunk, chunk.size())) > 0;) {
      drawn.append(chunk.data(), count);
    }
    return ended;
  }));
  EXPECT_EQ(process.Wait().exit_code, 0) << drawn;
  return drawn;
}

InstalledSystem::InstalledSystem()
    : first_namespace_(open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC)),
      first_directory_(open(".", O_RDONLY | O_CLOEXEC)) {
  MustSucceed(unshare(CLONE_NEWNS), "unshare");
  MustSucceed(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), "make-rprivate");
  // Our copies of the mounts of tests that run beside this one would keep their daemons alive.
  for (const mount::MountEntry& entry : Must(mount::ReadMountTable())) {
    if (entry.is_hotrapfs() && !mount::IsWithin(Binary(), entry.path)) {
      umount2(entry.path.c_str(), MNT_DETACH);
    }
  }
  const std::string& root = scratch_.path();
  MustSucceed(::mount("scratch", root.c_str(), "tmpfs", 0, "mode=755"), "mount tmpfs");
  MustExecute({"cp", "-a", "/dev/fuse", "/dev/loop-control", "/dev/null", "/dev/urandom",
               scratch_.Subdirectory("dev")});
  MustSucceed(chmod((root + "/dev/fuse").c_str(), 0666), "chmod");
  for (int number = 0; number < 256; ++number) {
    MustSucceed(mknod(fmt::format("{}/dev/loop{}", root, number).c_str(), S_IFBLK | 0600,
                      makedev(LOOP_MAJOR, number)),
                "mknod");
  }
  const std::string packaging = HOTRAPFS_SOURCE_DIR "/packaging/";
  MustExecute({"cp", packaging + "mount.fuseblk.hotrapfs", packaging + "umount.fuse.hotrapfs",
               scratch_.Subdirectory("sbin")});
  MustExecute(
      {"mount", "-t", "overlay", "-o", "lowerdir=" + root + "/sbin:/sbin", "helpers", "/sbin"});
  std::filesystem::copy(Binary(), scratch_.Subdirectory("bin") + "/hotrapfs");
  MustExecute({"mount", "--bind", root + "/dev", "/dev"});
  MustExecute({"mount", "--bind", root + "/bin", "/usr/local/bin"});
}

InstalledSystem::~InstalledSystem() {
  EXPECT_EQ(setns(first_namespace_.get(), CLONE_NEWNS), 0) << errno;
  EXPECT_EQ(fchdir(first_directory_.get()), 0);
}

}  // namespace hotrapfs::test
