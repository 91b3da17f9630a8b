#pragma once

#include <rocksdb/file_system.h>

#include <memory>
#include <string>

#include "tiering/disk/traffic.h"

namespace hotrapfs::tiering {

// What both disks' file systems do: keep new files private to their owner, and count reads.
class StoreFileSystem : public rocksdb::FileSystemWrapper {
 public:
  StoreFileSystem(const std::shared_ptr<rocksdb::FileSystem>& base, Traffic& traffic)
      : FileSystemWrapper(base), traffic_(traffic) {}

  const char* Name() const override { return "hotrapfs"; }

  rocksdb::IOStatus NewRandomAccessFile(const std::string& path,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                                        rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus CreateDir(const std::string& path, const rocksdb::IOOptions& options,
                              rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus CreateDirIfMissing(const std::string& path, const rocksdb::IOOptions& options,
                                       rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus LockFile(const std::string& path, const rocksdb::IOOptions& options,
                             rocksdb::FileLock** lock, rocksdb::IODebugContext* debug) override;

 protected:
  Traffic& traffic() const { return traffic_; }

 private:
  Traffic& traffic_;
};

// A file that is only ever appended to, through Write().
class AppendOnlyFile : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;

  rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& /*options*/,
                           rocksdb::IODebugContext* /*debug*/) final {
    return Write(data);
  }
  rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& /*options*/,
                           const rocksdb::DataVerificationInfo& /*info*/,
                           rocksdb::IODebugContext* /*debug*/) final {
    return Write(data);
  }
  // RocksDB's own preallocation would take space that nobody counted.
  void PrepareWrite(size_t /*offset*/, size_t /*size*/, const rocksdb::IOOptions& /*options*/,
                    rocksdb::IODebugContext* /*debug*/) final {}

 protected:
  virtual rocksdb::IOStatus Write(rocksdb::Slice data) = 0;
};

}  // namespace hotrapfs::tiering
