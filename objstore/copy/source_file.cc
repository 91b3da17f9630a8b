#include "objstore/copy/source_file.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

Status SourceChanged() { return Status(EAGAIN, "it changed while it was being read"); }

Timestamp FromTimespec(const timespec& time) {
  return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)};
}

Status ReadExactly(int fd, uint64_t offset, std::span<char> out) {
  while (!out.empty()) {
    const ssize_t got = pread(fd, out.data(), out.size(), static_cast<off_t>(offset));
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) return ErrnoError("cannot read it");
    if (got == 0) return SourceChanged();
    offset += got;
    out = out.subspan(got);
  }
  return {};
}

// For calls that tell the size when they are given no buffer.
Result<std::string> ReadSized(absl::FunctionRef<ssize_t(char*, size_t)> call) {
  ssize_t size = call(nullptr, 0);
  std::string bytes(std::max<ssize_t>(size, 0), '\0');
  if (size > 0) size = call(bytes.data(), bytes.size());
  if (size < 0) return ErrnoError("cannot read its extended attributes");
  bytes.resize(size);
  return bytes;
}

}  // namespace

Result<SourceFile> SourceFile::Stat(int directory_fd, std::string name) {
  struct stat status {};
  if (fstatat(directory_fd, name.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) {
    return ErrnoError("cannot examine it");
  }
  return SourceFile(directory_fd, std::move(name), status);
}

Status SourceFile::Open() {
  if (!S_ISREG(status_.st_mode) && !S_ISDIR(status_.st_mode)) return {};
  constexpr int kFlags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  int fd = openat(directory_fd_, name_.c_str(), kFlags | O_NOATIME);
  if (fd < 0 && errno == EPERM) fd = openat(directory_fd_, name_.c_str(), kFlags);
  if (fd < 0) return ErrnoError("cannot open it");
  fd_ = UniqueFd(fd);

  const struct stat before = status_;
  if (fstat(fd, &status_) != 0) return ErrnoError("cannot examine it");
  const bool same = before.st_dev == status_.st_dev && before.st_ino == status_.st_ino &&
                    (before.st_mode & S_IFMT) == (status_.st_mode & S_IFMT);
  return same ? Status() : SourceChanged();
}

Result<Inode> SourceFile::Describe(Timestamp now) const {
  Inode inode = BlankInode(status_.st_mode, status_.st_uid, status_.st_gid, now);
  inode.atime = FromTimespec(status_.st_atim);
  inode.mtime = FromTimespec(status_.st_mtim);
  // Many filesystems have neither of these two.
  struct statx more {};
  if (statx(directory_fd_, name_.c_str(), AT_SYMLINK_NOFOLLOW, STATX_BTIME, &more) == 0 &&
      (more.stx_mask & STATX_BTIME) != 0) {
    inode.birth_time = Timestamp{more.stx_btime.tv_sec, more.stx_btime.tv_nsec};
  }
  if (int flags = 0; fd_.valid() && ioctl(fd(), FS_IOC_GETFLAGS, &flags) == 0) {
    inode.protection = {(flags & FS_IMMUTABLE_FL) != 0, (flags & FS_APPEND_FL) != 0};
  }
  if (inode.is_file()) inode.size_bytes = status_.st_size;
  if (S_ISCHR(inode.mode) || S_ISBLK(inode.mode)) inode.device = status_.st_rdev;
  if (inode.is_symlink()) {
    std::string target(kMaxSymlinkBytes + 1, '\0');
    const ssize_t length = readlinkat(directory_fd_, name_.c_str(), target.data(), target.size());
    if (length < 0) return ErrnoError("cannot read the link");
    inode.size_bytes = length;
    if (inode.size_bytes > kMaxSymlinkBytes) return Status(ENAMETOOLONG);
    inode.symlink_target = target.substr(0, length);
  }
  return inode;
}

Result<std::vector<Xattr>> SourceFile::ReadXattrs() const {
  // Symlinks and devices cannot be opened, and these calls have no *at forms.
  const std::string path =
      fd_.valid() ? std::string() : fmt::format("/proc/self/fd/{}/{}", directory_fd_, name_);
  const Result<std::string> names = ReadSized([&](char* out, size_t size) {
    return fd_.valid() ? flistxattr(fd(), out, size) : llistxattr(path.c_str(), out, size);
  });
  std::vector<Xattr> xattrs;
  if (names.code() == EOPNOTSUPP) return xattrs;
  RETURN_IF_ERROR(names.status());
  for (size_t at = 0; at < names->size(); at += std::strlen(names->c_str() + at) + 1) {
    const char* const name = names->c_str() + at;
    const auto get = [&](char* out, size_t size) {
      return fd_.valid() ? fgetxattr(fd(), name, out, size)
                         : lgetxattr(path.c_str(), name, out, size);
    };
    ASSIGN_OR_RETURN(std::string value, ReadSized(get));
    xattrs.push_back({name, std::move(value)});
  }
  return xattrs;
}

Result<std::vector<std::string>> SourceFile::ListNames() const {
  UniqueFd copy(fcntl(fd(), F_DUPFD_CLOEXEC, 0));
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(fdopendir(copy.get()), closedir);
  if (stream == nullptr) return ErrnoError("cannot list it");
  copy.release();
  std::vector<std::string> names;
  while (true) {
    errno = 0;
    const dirent* const entry = readdir(stream.get());
    if (entry == nullptr) break;
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
  }
  if (errno != 0) return ErrnoError("cannot list it");
  std::sort(names.begin(), names.end());
  return names;
}

Result<bool> SourceFile::SeekData() {
  const auto size = static_cast<uint64_t>(status_.st_size);
  if (position_ >= size) return false;
  if (position_ < data_limit_) return true;
  data_limit_ = size;
  if (status_.st_blocks * S_BLKSIZE >= status_.st_size) return true;

  const off_t data = lseek(fd(), static_cast<off_t>(position_), SEEK_DATA);
  if (data < 0 && errno == EINVAL) return true;  // its filesystem does not tell
  if (data < 0 && errno != ENXIO) return ErrnoError("cannot find its holes");
  position_ = data < 0 ? size : data;
  if (position_ >= size) return false;
  if (const off_t hole = lseek(fd(), data, SEEK_HOLE); hole > data) {
    data_limit_ = std::min<uint64_t>(hole, size);
  }
  return true;
}

Result<std::optional<SourceChunk>> SourceFile::NextChunk() {
  std::optional<SourceChunk> chunk;
  while (true) {
    ASSIGN_OR_RETURN(const bool more, SeekData());
    if (!more || (chunk && chunk->index != ChunkOf(position_))) break;
    if (!chunk) chunk = SourceChunk{.index = ChunkOf(position_)};
    const ChunkRange range = RangeInChunk(chunk->index, position_, data_limit_);
    const size_t length = range.limit - range.first;
    chunk->layout.Append(range.first, range.limit);
    chunk->bytes.resize(chunk->layout.bytes());
    RETURN_IF_ERROR(ReadExactly(fd(), position_, std::span(chunk->bytes).last(length)));
    position_ += length;
  }
  if (chunk) chunk->digest = Sha256(chunk->bytes);
  return chunk;
}

}  // namespace hotrapfs::objstore
