#include "objstore/spill/spill_file.h"

#include <fcntl.h>

#include <cstdlib>

#include "base/text.h"

namespace hotrapfs::objstore {

Status WriteExactly(int fd, uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t wrote = pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (wrote < 0 && errno == EINTR) continue;
    if (wrote < 0) return Status(errno);
    offset += wrote;
    bytes.remove_prefix(wrote);
  }
  return {};
}

// Not with O_TMPFILE, which many filesystems lack.
Status SpillFile::Create() {
  std::string path = directory_ + "/hotrapfs-XXXXXX";
  const int fd = mkostemp(path.data(), O_CLOEXEC);
  if (fd < 0) return Status(errno);
  fd_ = UniqueFd(fd);
  unlink(path.c_str());
  return {};
}

Status SpillFile::Write(uint64_t offset, std::string_view bytes) {
  if (!fd_.valid()) RETURN_IF_ERROR(Explain(Create()));
  return Explain(WriteExactly(fd_.get(), offset, bytes));
}

Status SpillFile::Read(uint64_t offset, std::span<char> out) const {
  while (!out.empty()) {
    const ssize_t got = pread(fd_.get(), out.data(), out.size(), static_cast<off_t>(offset));
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return Explain(Status(got < 0 ? errno : EIO));
    offset += got;
    out = out.subspan(got);
  }
  return {};
}

// Always as EIO: callers give ENOENT and ENOSPC a meaning for the store, or for a destination.
Status SpillFile::Explain(const Status& failure) const {
  if (failure.ok()) return {};
  return Error(EIO, "cannot use a temporary file in {}: {}; set TMPDIR, or raise --memory",
               Quoted(directory_), failure.message());
}

}  // namespace hotrapfs::objstore
