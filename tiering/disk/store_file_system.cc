#include "tiering/disk/store_file_system.h"

#include <sys/stat.h>

namespace hotrapfs::tiering {
namespace {

class CountedFile final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  CountedFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file, Traffic& traffic)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), traffic_(traffic) {}

  rocksdb::IOStatus Read(uint64_t offset, size_t size, const rocksdb::IOOptions& options,
                         rocksdb::Slice* result, char* scratch,
                         rocksdb::IODebugContext* debug) const override {
    traffic_.NoteRead(size);
    return target()->Read(offset, size, options, result, scratch, debug);
  }

 private:
  Traffic& traffic_;
};

// RocksDB has no working option for modes. Some filesystems have no modes; the store's own
// directory is private in any case.
rocksdb::IOStatus MadePrivate(rocksdb::IOStatus status, const std::string& path, mode_t mode) {
  if (status.ok()) chmod(path.c_str(), mode);
  return status;
}

}  // namespace

rocksdb::IOStatus StoreFileSystem::NewRandomAccessFile(
    const std::string& path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSRandomAccessFile>* file, rocksdb::IODebugContext* debug) {
  rocksdb::IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
  if (status.ok()) *file = std::make_unique<CountedFile>(std::move(*file), traffic_);
  return status;
}

rocksdb::IOStatus StoreFileSystem::NewWritableFile(const std::string& path,
                                                   const rocksdb::FileOptions& options,
                                                   std::unique_ptr<rocksdb::FSWritableFile>* file,
                                                   rocksdb::IODebugContext* debug) {
  return MadePrivate(target()->NewWritableFile(path, options, file, debug), path, 0600);
}

rocksdb::IOStatus StoreFileSystem::CreateDir(const std::string& path,
                                             const rocksdb::IOOptions& options,
                                             rocksdb::IODebugContext* debug) {
  return MadePrivate(target()->CreateDir(path, options, debug), path, 0700);
}

rocksdb::IOStatus StoreFileSystem::CreateDirIfMissing(const std::string& path,
                                                      const rocksdb::IOOptions& options,
                                                      rocksdb::IODebugContext* debug) {
  return MadePrivate(target()->CreateDirIfMissing(path, options, debug), path, 0700);
}

rocksdb::IOStatus StoreFileSystem::LockFile(const std::string& path,
                                            const rocksdb::IOOptions& options,
                                            rocksdb::FileLock** lock,
                                            rocksdb::IODebugContext* debug) {
  return MadePrivate(target()->LockFile(path, options, lock, debug), path, 0600);
}

}  // namespace hotrapfs::tiering
