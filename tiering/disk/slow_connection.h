#pragma once

#include <absl/container/flat_hash_set.h>
#include <absl/functional/function_ref.h>
#include <rocksdb/file_system.h>

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <tuple>

#include "base/mutex.h"
#include "base/status.h"
#include "base/worker.h"

namespace hotrapfs::tiering {

// The slow disk's file system, which finds that disk again after it was unplugged or remounted.
//
// A descriptor belongs to one mount, and fails for good once that mount has died. So the disk
// counts as "away" if its path leads to another directory than before, or if after an I/O error it
// does not answer at all. Then every file is closed, so that the dead mount can be unmounted, and
// all use fails until the store is found there again. Thread-safe.
class SlowConnection final : public rocksdb::FileSystemWrapper {
 public:
  // They are called one at a time, and must not use this file system.
  struct Hooks {
    // Fails if the disk as a whole does, rather than one sector of it.
    std::function<Status()> probe;
    std::function<void()> detach;
    // Checks that the directory is the store's current one, and takes it into use.
    std::function<Status()> attach;
  };

  SlowConnection(const std::shared_ptr<rocksdb::FileSystem>& base, std::string root,
                 const Clock& clock)
      : FileSystemWrapper(base), root_(std::move(root)), prober_(clock) {}

  // Outside these two, the disk neither goes nor comes back.
  void Start(Hooks hooks);
  void Stop();

  // Whether the disk is there and answers. It may wait for it.
  Status Check() { return Confirm(/*suspect=*/true); }
  // Has a thread look where the path leads now, which does not wake the disk.
  void NoteMountsChanged() { prober_.Wake(); }
  // Whether the disk is away, or its last read failed. From memory.
  bool failing() const { return away_ || read_failed_; }

  using IOStatus = rocksdb::IOStatus;
  using Path = const std::string&;
  using FileOptions = const rocksdb::FileOptions&;
  using IOOptions = const rocksdb::IOOptions&;
  using Debug = rocksdb::IODebugContext*;

  const char* Name() const override { return "hotrapfs.SlowConnection"; }
  IOStatus NewRandomAccessFile(Path path, FileOptions options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               Debug debug) override;

  // Without its disk, a path would tell of the directory beneath: that a file does not exist, or
  // how much room another filesystem has.
  IOStatus NewSequentialFile(Path path, FileOptions options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             Debug debug) override {
    return IfPresent([&] { return target()->NewSequentialFile(path, options, file, debug); });
  }
  IOStatus NewWritableFile(Path path, FileOptions options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file, Debug debug) override {
    return IfPresent([&] { return target()->NewWritableFile(path, options, file, debug); });
  }
  IOStatus NewDirectory(Path path, IOOptions options,
                        std::unique_ptr<rocksdb::FSDirectory>* directory, Debug debug) override {
    return IfPresent([&] { return target()->NewDirectory(path, options, directory, debug); });
  }
  IOStatus CreateDirIfMissing(Path path, IOOptions options, Debug debug) override {
    return IfPresent([&] { return target()->CreateDirIfMissing(path, options, debug); });
  }
  IOStatus RenameFile(Path from, Path to, IOOptions options, Debug debug) override {
    return IfPresent([&] { return target()->RenameFile(from, to, options, debug); });
  }
  IOStatus DeleteFile(Path path, IOOptions options, Debug debug) override {
    return IfPresent([&] { return target()->DeleteFile(path, options, debug); });
  }
  IOStatus FileExists(Path path, IOOptions options, Debug debug) override {
    return IfPresent([&] { return target()->FileExists(path, options, debug); });
  }
  IOStatus GetChildren(Path path, IOOptions options, std::vector<std::string>* names,
                       Debug debug) override {
    return IfPresent([&] { return target()->GetChildren(path, options, names, debug); });
  }
  IOStatus GetFileSize(Path path, IOOptions options, uint64_t* bytes, Debug debug) override {
    return IfPresent([&] { return target()->GetFileSize(path, options, bytes, debug); });
  }
  IOStatus GetFreeSpace(Path path, IOOptions options, uint64_t* bytes, Debug debug) override {
    return IfPresent([&] { return target()->GetFreeSpace(path, options, bytes, debug); });
  }

 private:
  class ReopeningFile;
  // The two numbers of the device, and the inode's.
  using Identity = std::optional<std::tuple<uint32_t, uint32_t, uint64_t>>;

  // Runs `use` if the store is there. After an error it looks again, for the sake of the next use.
  IOStatus IfPresent(absl::FunctionRef<IOStatus()> use);
  // Whether the store is there. `suspect` says that something has just failed.
  Status Confirm(bool suspect);
  Status NoteAway(const Status& reason) REQUIRES(mutex_);
  void CloseFiles();
  Identity RootIdentity() const;

  const std::string root_;
  std::atomic<bool> away_ = false;
  std::atomic<bool> read_failed_ = false;
  std::atomic<uint64_t> returns_ = 0;  // how often the disk has come back
  Mutex mutex_;                        // held while the disk is examined
  std::optional<Hooks> hooks_ GUARDED_BY(mutex_);
  Identity identity_ GUARDED_BY(mutex_);
  Status absence_ GUARDED_BY(mutex_);  // why it is away
  Mutex files_mutex_;
  absl::flat_hash_set<ReopeningFile*> files_ GUARDED_BY(files_mutex_);
  Worker prober_;
};

}  // namespace hotrapfs::tiering
