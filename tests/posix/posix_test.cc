#include "tests/posix/posix_test.h"

#include <sys/fsuid.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <filesystem>
#include <system_error>

namespace hotrapfs::test {

PosixTest::PosixTest() {
  umask(022);
  Enter();
}

void PosixTest::TearDown() {
  Leave();
  store_.Unmount();
  EXPECT_TRUE(Succeeded(store_.Check()));
}

void PosixTest::NowAndWhenCold(const std::function<void()>& check) {
  {
    SCOPED_TRACE("as written");
    check();
  }
  PushToSlow();
  SCOPED_TRACE("from the slow tier, after a remount");
  check();
}

void PosixTest::PushToSlow() {
  Leave();
  store_.PushToSlow();
  Enter();
}

void PosixTest::Remount(const std::string& options) {
  Leave();
  store_.Remount(options);
  Enter();
}

void PosixTest::CrashAndRemount(const std::string& options) {
  Leave();
  store_.Kill();
  store_.Mount(options);
  Enter();
}

void PosixTest::Enter() const { std::filesystem::current_path(store_.path()); }

void PosixTest::Leave() { std::filesystem::current_path("/"); }

// The C library's setgroups would change every thread.
ActingAs::ActingAs(uid_t user, gid_t group, const std::vector<gid_t>& other_groups) {
  Do(syscall(SYS_setgroups, other_groups.size(), other_groups.data()));
  setfsgid(group);
  setfsuid(user);
}

ActingAs::~ActingAs() {
  setfsuid(geteuid());
  setfsgid(getegid());
  syscall(SYS_setgroups, 0, nullptr);
}

Mapping::Mapping(const UniqueFd& file, size_t size) {
  void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  Do(start == MAP_FAILED ? -1 : 0);
  bytes_ = {static_cast<char*>(start), size};
}

Mapping::~Mapping() { munmap(bytes_.data(), bytes_.size()); }

void Mapping::Store(size_t offset, std::string_view bytes) const {
  bytes.copy(&bytes_[offset], bytes.size());
}

std::string Mapping::Load(size_t offset, size_t size) const { return {&bytes_[offset], size}; }

void Mapping::Sync() const { Do(msync(bytes_.data(), bytes_.size(), MS_SYNC)); }

int64_t Do(int64_t result) {
  if (result < 0) throw std::system_error(errno, std::generic_category());
  return result;
}

UniqueFd Open(const std::string& path, int flags, mode_t mode) {
  UniqueFd file(open(path.c_str(), flags | O_CLOEXEC, mode));
  if (!file.valid()) throw std::system_error(errno, std::generic_category(), "open " + path);
  return file;
}

int ErrnoOfOpen(const std::string& path, int flags) {
  const UniqueFd file(open(path.c_str(), flags | O_CLOEXEC, 0644));
  return ErrnoOf(file.get());
}

struct stat Stat(const std::string& path) {
  return Stat(Open(path, O_PATH | O_NOFOLLOW));
}

struct stat Stat(const UniqueFd& file) {
  struct stat status {};
  Do(fstat(file.get(), &status));
  return status;
}

void WriteAt(const UniqueFd& file, uint64_t offset, std::string_view bytes) {
  if (Do(pwrite(file.get(), bytes.data(), bytes.size(), offset)) != std::ssize(bytes)) {
    throw std::runtime_error("short write");
  }
}

std::string ReadAt(const UniqueFd& file, uint64_t offset, size_t size) {
  std::string bytes(size, '?');
  bytes.resize(Do(pread(file.get(), bytes.data(), size, offset)));
  return bytes;
}

void SetTimes(const std::string& path, timespec atime, timespec mtime) {
  const timespec times[] = {atime, mtime};
  Do(utimensat(AT_FDCWD, path.c_str(), times, AT_SYMLINK_NOFOLLOW));
}

std::vector<std::string> ListNames(const std::string& directory) {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    names.push_back(entry.path().filename());
  }
  return names;
}

}  // namespace hotrapfs::test
