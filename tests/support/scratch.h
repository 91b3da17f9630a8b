#pragma once

#include <cstdint>
#include <string>

namespace hotrapfs::test {

// A new directory under $TMPDIR, removed with all that it holds.
class ScratchDirectory {
 public:
  ScratchDirectory();
  ~ScratchDirectory();
  ScratchDirectory(const ScratchDirectory&) = delete;
  ScratchDirectory& operator=(const ScratchDirectory&) = delete;

  const std::string& path() const { return path_; }
  // The path of a directory inside this one, which is made if it is missing.
  std::string Subdirectory(const std::string& name) const;

 private:
  std::string path_;
};

// Bytes that do not compress, the same for the same seed.
std::string RandomBytes(size_t size, uint64_t seed);

// What the files in and below `directory` occupy on their disk, each hard-linked file once.
uint64_t DiskUsage(const std::string& directory);

}  // namespace hotrapfs::test
