#pragma once

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "base/unique_fd.h"
#include "base/units.h"
#include "tests/mounted/mounted_store.h"
#include "tests/support/expect.h"

namespace hotrapfs::test {

// A real mount, which is the test's working directory. When the test ends, the store must pass
// `hotrapfs check --deep`.
class PosixTest : public ::testing::Test {
 protected:
  PosixTest();
  void TearDown() override;

  // Runs `check` now, and again once the data is on the slow tier and the store was remounted.
  // Nothing in the mount may be open.
  void NowAndWhenCold(const std::function<void()>& check);
  void PushToSlow();
  void Remount(const std::string& options = {});
  void CrashAndRemount(const std::string& options = {});

  MountedStore store_;

 private:
  void Enter() const;
  static void Leave();
};

// While one exists, the calling thread uses files as this user.
class ActingAs {
 public:
  ActingAs(uid_t user, gid_t group, const std::vector<gid_t>& other_groups = {});
  ~ActingAs();
};

// A shared, writable mapping of the start of a file.
class Mapping {
 public:
  Mapping(const UniqueFd& file, size_t size);
  ~Mapping();
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  void Store(size_t offset, std::string_view bytes) const;
  std::string Load(size_t offset, size_t size) const;
  void Sync() const;

 private:
  std::span<char> bytes_;
};

// The errno of a system call, or 0 if it succeeded.
inline int ErrnoOf(int64_t result) { return result < 0 ? errno : 0; }

// These throw if the call fails, which ends the test.
int64_t Do(int64_t result);
UniqueFd Open(const std::string& path, int flags, mode_t mode = 0644);
struct stat Stat(const std::string& path);  // of a symlink itself
struct stat Stat(const UniqueFd& file);
void WriteAt(const UniqueFd& file, uint64_t offset, std::string_view bytes);
std::string ReadAt(const UniqueFd& file, uint64_t offset, size_t size);
void SetTimes(const std::string& path, timespec atime, timespec mtime);
// In the order of readdir, without the dots.
std::vector<std::string> ListNames(const std::string& directory);

int ErrnoOfOpen(const std::string& path, int flags);
inline mode_t Permissions(const std::string& path) { return Stat(path).st_mode & ALLPERMS; }
inline std::pair<int64_t, int64_t> AsPair(timespec time) { return {time.tv_sec, time.tv_nsec}; }

}  // namespace hotrapfs::test
