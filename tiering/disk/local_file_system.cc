#include "tiering/disk/local_file_system.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <rocksdb/file_system.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "base/blocking.h"
#include "base/unique_fd.h"
#include "base/units.h"
#include "tiering/disk/zoned_btrfs.h"

namespace hotrapfs::tiering {
namespace {

using rocksdb::IOStatus;
using IoOptions = const rocksdb::IOOptions&;
using IoDebug = rocksdb::IODebugContext*;

// Direct reads are aligned to the first if their filesystem does not say. Linux has no sector
// larger than the second.
constexpr size_t kUsualSectorBytes = 4 * kKiB;
constexpr size_t kLargestSectorBytes = 64 * kKiB;
// ext4 keeps up to this much even from root.
constexpr uint64_t kKeptFromRootBytes = 16 * kMiB;

IOStatus SystemFailure(const std::string& action, const std::string& path, int code = errno) {
  const std::string what = "cannot " + action + " " + path;
  const std::string reason = std::generic_category().message(code);
  if (code == ENOENT) return IOStatus::PathNotFound(what, reason);
  if (code != ENOSPC && code != EDQUOT) return IOStatus::IOError(what, reason);
  IOStatus full = IOStatus::NoSpace(what, reason);
  full.SetRetryable(true);
  return full;
}

class LocalWritableFile final : public rocksdb::FSWritableFile {
 public:
  LocalWritableFile(UniqueFd fd, std::string path, const rocksdb::FileOptions& options)
      : FSWritableFile(options), fd_(std::move(fd)), path_(std::move(path)) {}

  using FSWritableFile::Append;
  using FSWritableFile::PositionedAppend;
  IOStatus Append(const rocksdb::Slice& data, IoOptions options, IoDebug debug) override {
    return PositionedAppend(data, size_, options, debug);
  }
  IOStatus PositionedAppend(const rocksdb::Slice& data, uint64_t offset, IoOptions /*options*/,
                            IoDebug /*debug*/) override {
    for (std::string_view rest = data.ToStringView(); !rest.empty();) {
      const ssize_t written =
          TEMP_FAILURE_RETRY(pwrite(fd_.get(), rest.data(), rest.size(), offset));
      if (written <= 0) return SystemFailure("write to", path_, written == 0 ? EIO : errno);
      offset += written;
      size_ = std::max(size_, offset);
      rest.remove_prefix(written);
    }
    return IOStatus::OK();
  }

  IOStatus Truncate(uint64_t size, IoOptions /*options*/, IoDebug /*debug*/) override {
    if (TEMP_FAILURE_RETRY(ftruncate(fd_.get(), size)) != 0) return SystemFailure("resize", path_);
    size_ = size;
    return IOStatus::OK();
  }

  IOStatus Allocate(uint64_t offset, uint64_t size, IoOptions /*options*/,
                    IoDebug /*debug*/) override {
    const int result = TEMP_FAILURE_RETRY(fallocate(fd_.get(), FALLOC_FL_KEEP_SIZE, offset, size));
    return result == 0 ? IOStatus::OK() : SystemFailure("make room for", path_);
  }

  // It only paces the writing, so a filesystem that cannot do it does without.
  IOStatus RangeSync(uint64_t offset, uint64_t size, IoOptions /*options*/,
                     IoDebug /*debug*/) override {
    const int result = strict_bytes_per_sync_
                           ? sync_file_range(fd_.get(), 0, offset + size,
                                             SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE)
                           : sync_file_range(fd_.get(), offset, size, SYNC_FILE_RANGE_WRITE);
    const bool harmless = result == 0 || errno == ENOSYS || errno == EOPNOTSUPP || errno == EINVAL;
    return harmless ? IOStatus::OK() : SystemFailure("write to", path_);
  }

  // RocksDB's values are the kernel's. Most filesystems ignore them.
  void SetWriteLifeTimeHint(rocksdb::Env::WriteLifeTimeHint hint) override {
    const uint64_t value = hint;
    fcntl(fd_.get(), F_SET_RW_HINT, &value);
  }

  IOStatus Flush(IoOptions /*options*/, IoDebug /*debug*/) override { return IOStatus::OK(); }
  IOStatus Sync(IoOptions /*options*/, IoDebug /*debug*/) override {
    return fdatasync(fd_.get()) == 0 ? IOStatus::OK() : SystemFailure("sync", path_);
  }
  IOStatus Fsync(IoOptions /*options*/, IoDebug /*debug*/) override {
    return fsync(fd_.get()) == 0 ? IOStatus::OK() : SystemFailure("sync", path_);
  }
  bool IsSyncThreadSafe() const override { return true; }

  // A network filesystem may report a failed write only now.
  IOStatus Close(IoOptions /*options*/, IoDebug /*debug*/) override {
    if (!fd_.valid() || close(fd_.release()) == 0) return IOStatus::OK();
    return SystemFailure("close", path_);
  }

  IOStatus InvalidateCache(size_t offset, size_t size) override {
    posix_fadvise(fd_.get(), offset, size, POSIX_FADV_DONTNEED);
    return IOStatus::OK();
  }
  uint64_t GetFileSize(IoOptions /*options*/, IoDebug /*debug*/) override { return size_; }

 private:
  UniqueFd fd_;
  const std::string path_;
  uint64_t size_ = 0;
};

// With sectors of 512 bytes, a record of 4 KiB then takes nine of them instead of sixteen.
size_t StatedAlignment(int fd) {
  struct statx file {};
  const bool stated = statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &file) == 0 &&
                      (file.stx_mask & STATX_DIOALIGN) != 0;
  const size_t bytes = std::max(file.stx_dio_offset_align, file.stx_dio_mem_align);
  const bool usable = stated && std::has_single_bit(bytes) && bytes > 1;
  return usable ? std::min(bytes, kUsualSectorBytes) : kUsualSectorBytes;
}

// A file opened with O_DIRECT. If its disk needs a wider alignment, it finds that by trying.
class DirectFile final : public rocksdb::FSRandomAccessFile {
 public:
  DirectFile(UniqueFd fd, std::string path)
      : fd_(std::move(fd)), path_(std::move(path)), stated_alignment_(StatedAlignment(fd_.get())) {}

  IOStatus Read(uint64_t offset, size_t size, IoOptions /*options*/, rocksdb::Slice* result,
                char* scratch, IoDebug /*debug*/) const override {
    size_t alignment = alignment_.load(std::memory_order_relaxed);
    ssize_t got = ReadAligned(offset, size, scratch, alignment);
    while (got == -EINVAL && alignment != 1) {
      // Some filesystems accept O_DIRECT, and then refuse every read.
      alignment = alignment < kLargestSectorBytes ? 2 * alignment : 1;
      if (alignment == 1) fcntl(fd_.get(), F_SETFL, 0);
      alignment_ = alignment;
      got = ReadAligned(offset, size, scratch, alignment);
    }
    *result = {scratch, static_cast<size_t>(std::max<ssize_t>(got, 0))};
    return got < 0 ? SystemFailure("read", path_, static_cast<int>(-got)) : IOStatus::OK();
  }

  bool use_direct_io() const override { return true; }
  size_t GetRequiredBufferAlignment() const override { return stated_alignment_; }

 private:
  // These return the bytes read, which are fewer at the end of the file, or minus the errno.
  ssize_t ReadAligned(uint64_t offset, size_t size, char* out, size_t alignment) const {
    if ((offset | size | reinterpret_cast<uintptr_t>(out)) % alignment == 0) {
      return ReadFully(offset, size, out, alignment);
    }
    const uint64_t start = RoundDown(offset, alignment);
    const size_t length = RoundUp(offset + size, alignment) - start;
    const std::unique_ptr<char, decltype(&std::free)> buffer(
        static_cast<char*>(std::aligned_alloc(alignment, length)), &std::free);
    if (!buffer) return -ENOMEM;
    const ssize_t got = ReadFully(start, length, buffer.get(), alignment);
    if (got < 0) return got;
    const size_t wanted = std::min<size_t>(size, Excess(got, offset - start));
    std::memcpy(out, buffer.get() + (offset - start), wanted);
    return static_cast<ssize_t>(wanted);
  }

  ssize_t ReadFully(uint64_t offset, size_t size, char* out, size_t alignment) const {
    size_t done = 0;
    while (done < size && done % alignment == 0) {
      const ssize_t got = ReadAt(fd_.get(), {out + done, size - done}, offset + done);
      if (got < 0) return got;
      if (got == 0) break;
      done += got;
    }
    return static_cast<ssize_t>(done);
  }

  const UniqueFd fd_;
  const std::string path_;
  const size_t stated_alignment_;
  mutable std::atomic<size_t> alignment_ = stated_alignment_;  // 1 once O_DIRECT is given up
};

class LocalFiles final : public rocksdb::FileSystemWrapper {
 public:
  LocalFiles() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  const char* Name() const override { return "hotrapfs.Local"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IoDebug /*debug*/) override {
    UniqueFd fd(
        TEMP_FAILURE_RETRY(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600)));
    if (!fd.valid()) return SystemFailure("create", path);
    *file = std::make_unique<LocalWritableFile>(std::move(fd), path, options);
    return IOStatus::OK();
  }

  IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               IoDebug debug) override {
    if (!options.use_direct_reads) return target()->NewRandomAccessFile(path, options, file, debug);
    UniqueFd fd(TEMP_FAILURE_RETRY(open(path.c_str(), O_RDONLY | O_DIRECT | O_CLOEXEC)));
    if (!fd.valid()) return SystemFailure("open", path);
    *file = std::make_unique<DirectFile>(std::move(fd), path);
    return IOStatus::OK();
  }

  IOStatus GetChildren(const std::string& directory, IoOptions /*options*/,
                       std::vector<std::string>* names, IoDebug /*debug*/) override {
    names->clear();
    std::error_code error;
    for (std::filesystem::directory_iterator entry(directory, error), end; !error && entry != end;
         entry.increment(error)) {
      names->push_back(entry->path().filename());
    }
    if (error.value() == ENOENT || error.value() == ENOTDIR) return IOStatus::NotFound();
    return error ? SystemFailure("list", directory, error.value()) : IOStatus::OK();
  }

  IOStatus GetFreeSpace(const std::string& path, IoOptions /*options*/, uint64_t* bytes,
                        IoDebug /*debug*/) override {
    struct statfs disk {};
    if (statfs(path.c_str(), &disk) != 0) return SystemFailure("find the free space of", path);
    const uint64_t block_bytes = disk.f_frsize != 0 ? disk.f_frsize : disk.f_bsize;
    *bytes = disk.f_bavail * block_bytes;
    // Only on ext4 are the other free blocks known to be a reserve that root may use.
    if (disk.f_type == EXT4_SUPER_MAGIC && geteuid() == 0) {
      *bytes = std::max(*bytes, Excess(disk.f_bfree * block_bytes, kKeptFromRootBytes));
    }
    if (disk.f_type == BTRFS_SUPER_MAGIC) {
      if (const auto sysfs = BtrfsInSysfs(path)) *bytes = Excess(*bytes, UnusableInZones(*sysfs));
    }
    return IOStatus::OK();
  }
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> LocalFileSystem() { return std::make_shared<LocalFiles>(); }

bool UpdateFreeSpace(const std::string& path) {
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct statfs disk {};
  if (!fd.valid() || fstatfs(fd.get(), &disk) != 0 || disk.f_type != BTRFS_SUPER_MAGIC)
    return false;
  const std::optional<std::string> sysfs = BtrfsInSysfs(path);
  if (sysfs && UnusableInZones(*sysfs) > 0) return ResetDeadZones(fd.get(), *sysfs);
  return syncfs(fd.get()) == 0;
}

}  // namespace hotrapfs::tiering
