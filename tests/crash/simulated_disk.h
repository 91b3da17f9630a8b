#pragma once

#include <rocksdb/file_system.h>

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "tests/crash/disk_model.h"

namespace hotrapfs::test {

// Passes a store's I/O on to real files below one directory, and keeps a DiskModel of them. It can
// fail any I/O. Syncs reach only the model, which makes them quick. Thread-safe.
class SimulatedDisk final : public rocksdb::FileSystemWrapper {
 public:
  struct Io {
    std::string_view call;
    std::string path;  // below the root
  };
  // Called before each I/O that changes a disk or reads a table, one at a time. A failure is
  // returned in place of doing it.
  using Hook = std::function<rocksdb::IOStatus(const Io&, const DiskModel&)>;

  explicit SimulatedDisk(std::string root);

  void SetHook(Hook hook);
  DiskImage Image(Survival survival);
  // Makes the slow directory's disk this large.
  void LimitSlowDisk(uint64_t bytes) { slow_limit_bytes_ = bytes; }

  using IOStatus = rocksdb::IOStatus;
  using Path = const std::string&;
  using Options = const rocksdb::IOOptions&;
  using Debug = rocksdb::IODebugContext*;

  const char* Name() const override { return "SimulatedDisk"; }
  IOStatus NewWritableFile(Path path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file, Debug debug) override;
  IOStatus ReopenWritableFile(Path path, const rocksdb::FileOptions& options,
                              std::unique_ptr<rocksdb::FSWritableFile>* file, Debug debug) override;
  IOStatus NewRandomAccessFile(Path path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               Debug debug) override;
  IOStatus NewDirectory(Path path, Options options,
                        std::unique_ptr<rocksdb::FSDirectory>* directory, Debug debug) override;
  IOStatus CreateDir(Path path, Options options, Debug debug) override;
  IOStatus CreateDirIfMissing(Path path, Options options, Debug debug) override;
  IOStatus DeleteDir(Path path, Options options, Debug debug) override;
  IOStatus DeleteFile(Path path, Options options, Debug debug) override;
  IOStatus RenameFile(Path from, Path to, Options options, Debug debug) override;
  IOStatus LinkFile(Path from, Path to, Options options, Debug debug) override;
  IOStatus GetFreeSpace(Path path, Options options, uint64_t* bytes, Debug debug) override;

  // Ways to write that the model would miss. Nothing is known to use them.
  IOStatus Truncate(Path, size_t, Options, Debug) override { return IOStatus::NotSupported(); }
  IOStatus ReuseWritableFile(Path, Path, const rocksdb::FileOptions&,
                             std::unique_ptr<rocksdb::FSWritableFile>*, Debug) override {
    return IOStatus::NotSupported();
  }
  IOStatus NewRandomRWFile(Path, const rocksdb::FileOptions&,
                           std::unique_ptr<rocksdb::FSRandomRWFile>*, Debug) override {
    return IOStatus::NotSupported();
  }

 private:
  class WritableFile;
  class ReadableFile;
  class Directory;

  std::string Relative(Path path) const { return path.substr(root_.size() + 1); }
  // Asks the hook, does `real`, and if that succeeds does the same to the model.
  IOStatus Perform(std::string_view call, Path path, const std::function<IOStatus()>& real,
                   const std::function<void()>& modelled);

  const std::string root_;
  std::atomic<uint64_t> slow_limit_bytes_ = UINT64_MAX;
  std::mutex mutex_;
  DiskModel model_;
  Hook hook_;
};

}  // namespace hotrapfs::test
