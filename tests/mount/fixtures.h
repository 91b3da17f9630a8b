#pragma once

#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "base/units.h"
#include "tests/mounted/mounted_store.h"
#include "tests/support/expect.h"

namespace hotrapfs::test {

using Layout = MountedStore::Layout;

inline constexpr uid_t kNobody = 65534;

::testing::AssertionResult Contains(const std::string& text, const std::string& part);

// Whether a command ended with this code, and said `cause` on standard error.
::testing::AssertionResult Refused(const Outcome& outcome, const std::string& cause,
                                   int exit_code = 1);

std::vector<std::string> Lines(const std::string& text);

// Makes `directory` with the files 0, 1, 2..., whose bytes follow from the seed and the number.
struct FileSet {
  std::string directory;
  int count = 0;
  size_t size_bytes = 0;
  uint64_t seed = 1;

  std::string Path(int number) const { return directory + "/" + std::to_string(number); }
  std::string Bytes(int number) const { return RandomBytes(size_bytes, seed << 32 | number); }
  void Write() const;
  ::testing::AssertionResult IsWhole() const;
};

// The errno with which an action on files fails, or 0.
template <typename Action>
int ErrnoOf(Action action) {
  try {
    action();
    return 0;
  } catch (const std::system_error& error) {
    return error.code().value();
  }
}

// Flips one bit in each copy of `bytes` in the tables below `directory`, and counts the copies.
int FlipBitOf(const std::string& bytes, const std::string& directory);

// Writes the set's files until one is refused, and cuts the set down to those that were accepted.
int WriteUntilRefused(FileSet& files);

// Names, sizes, modes and times in and below a directory. It changes with any write.
std::string Fingerprint(const std::string& directory);

// The types of the mounts at `path`, the lowest first.
std::vector<std::string> TypesAt(const std::string& path);

// Maps a new file, and changes every other page, so that the kernel needs a WRITE for each.
class DirtyMapping {
 public:
  explicit DirtyMapping(const std::string& path);
  ~DirtyMapping();
  DirtyMapping(const DirtyMapping&) = delete;
  DirtyMapping& operator=(const DirtyMapping&) = delete;

  // How many of the changed pages the file lacks.
  static size_t CountLost(const std::string& path);

 private:
  static constexpr size_t kBytes = 16 * kMiB;
  static constexpr size_t kStride = 8 * kKiB;

  char* bytes_;
};

// What a command draws on a terminal.
std::string OnTerminal(const Command& arguments);

// Moves this process into a mount namespace of its own for a while. There the binary is in
// /usr/local/bin and the helpers are in /sbin. /dev is a scratch directory with loop devices, whose
// `fuse` has the mode that udev gives it.
class InstalledSystem {
 public:
  InstalledSystem();
  ~InstalledSystem();

 private:
  ScratchDirectory scratch_;
  UniqueFd first_namespace_;
  UniqueFd first_directory_;
};

}  // namespace hotrapfs::test
