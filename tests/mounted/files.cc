#include "tests/mounted/files.h"

#include <fcntl.h>

#include <system_error>

#include "base/unique_fd.h"

namespace hotrapfs::test {
namespace {

template <typename Number>
Number Checked(Number result, const std::string& path) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), path);
  return result;
}

UniqueFd OpenOrThrow(const std::string& path, int flags) {
  return UniqueFd(Checked(open(path.c_str(), flags | O_CLOEXEC, 0644), path));
}

}  // namespace

std::string ReadFile(const std::string& path) {
  const UniqueFd file = OpenOrThrow(path, O_RDONLY);
  std::string bytes;
  std::string chunk(1 << 17, '\0');
  while (const ssize_t count = Checked(read(file.get(), chunk.data(), chunk.size()), path)) {
    bytes.append(chunk, 0, count);
  }
  return bytes;
}

void WriteFile(const std::string& path, std::string_view bytes) {
  const UniqueFd file = OpenOrThrow(path, O_WRONLY | O_CREAT | O_TRUNC);
  while (!bytes.empty()) {
    bytes.remove_prefix(Checked(write(file.get(), bytes.data(), bytes.size()), path));
  }
}

void SyncFile(const std::string& path) { Checked(fsync(OpenOrThrow(path, O_RDONLY).get()), path); }

void DropCachedPages(const std::string& path) {
  posix_fadvise(OpenOrThrow(path, O_RDONLY).get(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace hotrapfs::test
