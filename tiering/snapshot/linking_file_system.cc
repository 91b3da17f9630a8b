#include "tiering/snapshot/linking_file_system.h"

#include "base/units.h"

namespace hotrapfs::tiering {

class LinkingFileSystem::LinkedFile final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  LinkedFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file, std::string path,
             LinkingFileSystem& owner)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), path_(std::move(path)), owner_(owner) {}

  IOStatus Read(uint64_t offset, size_t size, IOOptions options, rocksdb::Slice* result,
                char* scratch, Debug debug) const override {
    const Range range(path_, offset, size);
    std::optional<std::string> bytes = owner_.Recall(range);
    if (!bytes) bytes = ReadWithNeighbours(offset, size);
    if (bytes) {
      *result = rocksdb::Slice(scratch, bytes->copy(scratch, size));
    } else if (IOStatus status = target()->Read(offset, size, options, result, scratch, debug);
               !status.ok()) {
      return status;
    }
    owner_.Remember(range, result->ToStringView());
    return IOStatus::OK();
  }

  // Otherwise RocksDB would read far ahead into buffers of its own.
  IOStatus Prefetch(uint64_t /*offset*/, size_t /*size*/, IOOptions /*options*/,
                    Debug /*debug*/) override {
    return IOStatus::OK();
  }

 private:
  // Brings the blocks around into the page cache, for little more than the seek. Nothing if that
  // fails, which may be a neighbour's fault.
  std::optional<std::string> ReadWithNeighbours(uint64_t offset, size_t size) const {
    constexpr uint64_t kWindowBytes = 128 * kKiB;
    const uint64_t start = RoundDown(offset, kWindowBytes);
    const uint64_t length = RoundUp(offset + size, kWindowBytes) - start;
    const auto buffer = std::make_unique_for_overwrite<char[]>(length);
    rocksdb::Slice window;
    if (!target()->Read(start, length, {}, &window, buffer.get(), nullptr).ok() ||
        start + window.size() < offset + size) {
      return std::nullopt;
    }
    return std::string(window.ToStringView().substr(offset - start, size));
  }

  const std::string path_;
  LinkingFileSystem& owner_;
};

void LinkingFileSystem::AddLink(Path path, Link link) {
  const MutexLock lock(mutex_);
  links_[path] = std::move(link);
}

void LinkingFileSystem::StopRemembering() {
  const MutexLock lock(mutex_);
  remembering_ = false;
  remembered_.clear();
}

rocksdb::IOStatus LinkingFileSystem::NewRandomAccessFile(
    Path path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSRandomAccessFile>* file, Debug debug) {
  const std::optional<Link> link = Find(path);
  if (!link) return target()->NewRandomAccessFile(path, options, file, debug);
  IOStatus status = slow_.env()->GetFileSystem()->NewRandomAccessFile(slow_.Path(link->path),
                                                                      options, file, debug);
  if (status.ok()) *file = std::make_unique<LinkedFile>(std::move(*file), link->path, *this);
  return status;
}

rocksdb::IOStatus LinkingFileSystem::GetFileSize(Path path, IOOptions options, uint64_t* size,
                                                 Debug debug) {
  const std::optional<Link> link = Find(path);
  if (!link) return target()->GetFileSize(path, options, size, debug);
  *size = link->size_bytes;
  return IOStatus::OK();
}

rocksdb::IOStatus LinkingFileSystem::FileExists(Path path, IOOptions options, Debug debug) {
  return Find(path) ? IOStatus::OK() : target()->FileExists(path, options, debug);
}

rocksdb::IOStatus LinkingFileSystem::LinkFile(Path from, Path to, IOOptions options, Debug debug) {
  const std::optional<Link> link = Find(from);
  if (!link) return target()->LinkFile(from, to, options, debug);
  AddLink(to, *link);
  return IOStatus::OK();
}

rocksdb::IOStatus LinkingFileSystem::DeleteFile(Path path, IOOptions options, Debug debug) {
  const MutexLock lock(mutex_);
  return links_.erase(path) > 0 ? IOStatus::OK() : target()->DeleteFile(path, options, debug);
}

std::optional<LinkingFileSystem::Link> LinkingFileSystem::Find(Path path) const {
  const MutexLock lock(mutex_);
  const auto link = links_.find(path);
  return link == links_.end() ? std::nullopt : std::optional(link->second);
}

std::optional<std::string> LinkingFileSystem::Recall(const Range& range) const {
  const MutexLock lock(mutex_);
  const auto bytes = remembered_.find(range);
  return bytes == remembered_.end() ? std::nullopt : std::optional(bytes->second);
}

void LinkingFileSystem::Remember(const Range& range, std::string_view bytes) {
  const MutexLock lock(mutex_);
  if (remembering_) remembered_.emplace(range, bytes);
}

}  // namespace hotrapfs::tiering
