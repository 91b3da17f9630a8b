#include "tiering/database/retryable_file_system.h"

#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

using rocksdb::IOStatus;
using RetryOptions = const rocksdb::IOOptions&;
using RetryDebug = rocksdb::IODebugContext*;

class RetryableWriter final : public AppendOnlyFile {
 public:
  RetryableWriter(std::unique_ptr<rocksdb::FSWritableFile> file, const ErrorRecovery& recovery)
      : AppendOnlyFile(std::move(file)), recovery_(recovery) {}

  IOStatus Sync(RetryOptions options, RetryDebug debug) override {
    return recovery_.Retryable(target()->Sync(options, debug));
  }
  IOStatus Close(RetryOptions options, RetryDebug debug) override {
    return recovery_.Retryable(target()->Close(options, debug));
  }

 private:
  IOStatus Write(rocksdb::Slice data) override {
    return recovery_.Retryable(target()->Append(data, {}, nullptr));
  }

  const ErrorRecovery& recovery_;
};

class RetryableReader final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  RetryableReader(std::unique_ptr<rocksdb::FSRandomAccessFile> file, const ErrorRecovery& recovery)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), recovery_(recovery) {}

  IOStatus Read(uint64_t offset, size_t size, RetryOptions options, rocksdb::Slice* result,
                char* scratch, RetryDebug debug) const override {
    return recovery_.Retryable(target()->Read(offset, size, options, result, scratch, debug));
  }

 private:
  const ErrorRecovery& recovery_;
};

// FSDirectory makes its other ways to sync out of Fsync.
class RetryableDirectory final : public rocksdb::FSDirectory {
 public:
  RetryableDirectory(std::unique_ptr<rocksdb::FSDirectory> directory, const ErrorRecovery& recovery)
      : directory_(std::move(directory)), recovery_(recovery) {}

  IOStatus Fsync(RetryOptions options, RetryDebug debug) override {
    return recovery_.Retryable(directory_->Fsync(options, debug));
  }
  IOStatus Close(RetryOptions options, RetryDebug debug) override {
    return directory_->Close(options, debug);
  }

 private:
  const std::unique_ptr<rocksdb::FSDirectory> directory_;
  const ErrorRecovery& recovery_;
};

class RetryableFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  RetryableFileSystem(const std::shared_ptr<FileSystem>& base, const ErrorRecovery& recovery)
      : FileSystemWrapper(base), recovery_(recovery) {}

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
    return recovery_.Retryable(target()->RenameFile(from, to, options, debug));
  }

 private:
  template <typename Wrapper, typename File>
  IOStatus Wrap(IOStatus opened, std::unique_ptr<File>& file) const {
    if (opened.ok()) file = std::make_unique<Wrapper>(std::move(file), recovery_);
    return recovery_.Retryable(std::move(opened));
  }

  const ErrorRecovery& recovery_;
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> NewRetryableFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const ErrorRecovery& recovery) {
  return std::make_shared<RetryableFileSystem>(base, recovery);
}

}  // namespace hotrapfs::tiering
