#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace rocksdb {
class Env;
class FileSystem;
class FSRandomAccessFile;
}  // namespace rocksdb

namespace hotrapfs::tiering {

// Bytes read from a file, in a buffer aligned for direct I/O.
class FileBytes {
 public:
  std::string_view view() const { return view_; }
  // What follows it, to the end of the last sector.
  std::string_view surplus() const { return surplus_; }

 private:
  friend class ReadableFile;
  struct Free {
    void operator()(char* buffer) const { std::free(buffer); }
  };
  std::unique_ptr<char, Free> buffer_;
  std::string_view view_;
  std::string_view surplus_;
};

// A file that is read past the page cache where its filesystem allows. Thread-safe.
class ReadableFile {
 public:
  explicit ReadableFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file);
  ~ReadableFile();

  // One request to the disk. EBADMSG if the file is too short.
  Result<FileBytes> Read(uint64_t offset, uint64_t size) const;

 private:
  std::unique_ptr<rocksdb::FSRandomAccessFile> file_;
};

// One of the store's two directories. Names are relative to it. Thread-safe.
class Disk {
 public:
  Disk(std::string root, std::shared_ptr<rocksdb::FileSystem> file_system);
  ~Disk();

  const std::string& root() const { return root_; }
  std::string Path(std::string_view name) const;
  rocksdb::Env* env() const { return env_.get(); }

  // Sorted names; none for a directory that does not exist.
  Result<std::vector<std::string>> List(std::string_view directory) const;
  // ENOENT only if the file is certain not to exist.
  Result<uint64_t> FileSize(std::string_view name) const;
  Result<uint64_t> FreeBytes() const;
  // ENOENT only if the file is certain not to exist.
  Result<std::string> ReadWhole(std::string_view name) const;
  // XXH3 of the first `size` bytes. EBADMSG if the file is shorter.
  Result<uint64_t> Checksum(std::string_view name, uint64_t size) const;
  Result<std::unique_ptr<ReadableFile>> Open(std::string_view name) const;

  // These three are durable when they return.
  Status MakeDirectory(std::string_view name) const;
  Status Rename(std::string_view from, std::string_view to) const;
  Status Replace(std::string_view name, std::string_view contents) const;  // atomically

  Status Link(std::string_view from, std::string_view to) const;
  // The contents are durable, the name not yet.
  Status Write(std::string_view name, std::string_view contents) const;
  // The copy's contents are durable, its name not yet. `proceed` hears each piece's size first.
  Status CopyFrom(const Disk& source, std::string_view from, std::string_view to,
                  absl::FunctionRef<Status(uint64_t)> proceed) const;
  // Puts a copy in the place of `to`, atomically and durably.
  Status ReplaceFrom(const Disk& source, std::string_view from, std::string_view to,
                     absl::FunctionRef<Status(uint64_t)> proceed = &Proceed) const;
  static Status Proceed(uint64_t /*bytes*/) { return {}; }
  // Makes `to` equal to a sound copy of it, durably. Only the sectors that differ are written, in
  // place, so that whoever has the file open sees them.
  Status OverwriteFrom(const Disk& source, std::string_view from, std::string_view to) const;
  // Makes a file that occupies `bytes` without writing them.
  Status Occupy(std::string_view name, uint64_t bytes) const;
  // What does not exist counts as removed. The directory may hold only files.
  Status Remove(std::string_view name) const;
  Status RemoveDirectory(std::string_view name) const;
  // Makes the entry for `name` durable, with all others in its directory.
  Status SyncEntry(std::string_view name) const;

 private:
  std::string root_;
  std::shared_ptr<rocksdb::FileSystem> file_system_;
  std::unique_ptr<rocksdb::Env> env_;
};

}  // namespace hotrapfs::tiering
