#pragma once

#include <rocksdb/file_system.h>

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <tuple>

#include "base/mutex.h"
#include "tiering/disk/disk.h"

namespace hotrapfs::tiering {

// A file system in memory, in which some names are links to files on the slow disk. Those can be
// read, linked and unlinked, and nothing else reaches that disk. Thread-safe.
//
// At first it remembers what it reads, so that a read which has worked cannot then fail or give
// other bytes. It must outlive its files.
class LinkingFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  struct Link {
    std::string path;  // in the slow directory
    uint64_t size_bytes = 0;
  };

  using IOStatus = rocksdb::IOStatus;
  using Path = const std::string&;
  using IOOptions = const rocksdb::IOOptions&;
  using Debug = rocksdb::IODebugContext*;

  LinkingFileSystem(const std::shared_ptr<rocksdb::FileSystem>& memory, const Disk& slow)
      : FileSystemWrapper(memory), slow_(slow) {}

  void AddLink(Path path, Link link);
  void StopRemembering();

  const char* Name() const override { return "hotrapfs.Linking"; }
  IOStatus NewRandomAccessFile(Path path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               Debug debug) override;
  IOStatus GetFileSize(Path path, IOOptions options, uint64_t* size, Debug debug) override;
  IOStatus FileExists(Path path, IOOptions options, Debug debug) override;
  IOStatus LinkFile(Path from, Path to, IOOptions options, Debug debug) override;
  IOStatus DeleteFile(Path path, IOOptions options, Debug debug) override;

 private:
  class LinkedFile;
  using Range = std::tuple<std::string, uint64_t, size_t>;  // a file, an offset and a size

  std::optional<Link> Find(Path path) const;
  std::optional<std::string> Recall(const Range& range) const;
  void Remember(const Range& range, std::string_view bytes);

  const Disk& slow_;
  mutable Mutex mutex_;
  std::map<std::string, Link> links_ GUARDED_BY(mutex_);
  bool remembering_ GUARDED_BY(mutex_) = true;
  std::map<Range, std::string> remembered_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
