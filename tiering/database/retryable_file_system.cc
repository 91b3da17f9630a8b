#include "tiering/database/retryable_file_system.h"

#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

using rocksdb::IOStatus;
using RetryOptions = const rocksdb::IOOptions&;
using RetryDebug = rocksdb::IODebugContext*;

class RetryableWriter final : public AppendOnlyFile {
 public:
  using AppendOnlyFile::AppendOnlyFile;

  IOStatus Sync(RetryOptions options, RetryDebug debug) override {
    return Retryable(target()->Sync(options, debug));
  }
  IOStatus Close(RetryOptions options, RetryDebug debug) override {
    return Retryable(target()->Close(options, debug));
  }

 private:
  IOStatus Write(rocksdb::Slice data) override {
    return Retryable(target()->Append(data, {}, nullptr));
  }
};

class RetryableReader final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  using FSRandomAccessFileOwnerWrapper::FSRandomAccessFileOwnerWrapper;

  IOStatus Read(uint64_t offset, size_t size, RetryOptions options, rocksdb::Slice* result,
                char* scratch, RetryDebug debug) const override {
    return Retryable(target()->Read(offset, size, options, result, scratch, debug));
  }
};

// FSDirectory makes its other ways to sync out of Fsync.
class RetryableDirectory final : public rocksdb::FSDirectory {
 public:
  explicit RetryableDirectory(std::unique_ptr<rocksdb::FSDirectory> directory)
      : directory_(std::move(directory)) {}

  IOStatus Fsync(RetryOptions options, RetryDebug debug) override {
    return Retryable(directory_->Fsync(options, debug));
  }
  IOStatus Close(RetryOptions options, RetryDebug debug) override {
    return directory_->Close(options, debug);
  }

 private:
  const std::unique_ptr<rocksdb::FSDirectory> directory_;
};

class RetryableFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  using FileSystemWrapper::FileSystemWrapper;

  const char* Name() const override { return "hotrapfs.Retryable"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           RetryDebug debug) override {
    return Wrap<RetryableWriter>(target()->NewWritableFile(path, options, file, debug), *file);
  }
  IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               RetryDebug debug) override {
    return Wrap<RetryableReader>(target()->NewRandomAccessFile(path, options, file, debug), *file);
  }
  IOStatus NewDirectory(const std::string& path, RetryOptions options,
                        std::unique_ptr<rocksdb::FSDirectory>* directory,
                        RetryDebug debug) override {
    return Wrap<RetryableDirectory>(target()->NewDirectory(path, options, directory, debug),
                                    *directory);
  }
  IOStatus RenameFile(const std::string& from, const std::string& to, RetryOptions options,
                      RetryDebug debug) override {
    return Retryable(target()->RenameFile(from, to, options, debug));
  }

 private:
  template <typename Wrapper, typename File>
  static IOStatus Wrap(IOStatus opened, std::unique_ptr<File>& file) {
    if (opened.ok()) file = std::make_unique<Wrapper>(std::move(file));
    return Retryable(std::move(opened));
  }
};

}  // namespace

rocksdb::IOStatus Retryable(rocksdb::IOStatus status) {
  if (status.IsIOError() && !status.IsPathNotFound()) status.SetRetryable(true);
  return status;
}

std::shared_ptr<rocksdb::FileSystem> NewRetryableFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base) {
  return std::make_shared<RetryableFileSystem>(base);
}

}  // namespace hotrapfs::tiering
