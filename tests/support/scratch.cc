#include "tests/support/scratch.h"

#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <random>
#include <set>
#include <system_error>

namespace hotrapfs::test {

ScratchDirectory::ScratchDirectory()
    : path_(std::filesystem::temp_directory_path() / "hotrapfs-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw std::system_error(errno, std::generic_category());
}

ScratchDirectory::~ScratchDirectory() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string ScratchDirectory::Subdirectory(const std::string& name) const {
  std::string path = path_ + "/" + name;
  std::filesystem::create_directories(path);
  return path;
}

std::string RandomBytes(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::string bytes(size, '\0');
  for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
    const uint64_t word = random();
    std::memcpy(&bytes[done], &word, std::min(sizeof word, size - done));
  }
  return bytes;
}

uint64_t DiskUsage(const std::string& directory) {
  std::set<ino_t> seen;
  uint64_t bytes = 0;
  std::error_code error;  // files come and go under a running store
  for (std::filesystem::recursive_directory_iterator entry(directory, error), end;
       !error && entry != end; entry.increment(error)) {
    struct stat file {};
    if (lstat(entry->path().c_str(), &file) == 0 && seen.insert(file.st_ino).second) {
      bytes += static_cast<uint64_t>(file.st_blocks) * 512;
    }
  }
  return bytes;
}

}  // namespace hotrapfs::test
