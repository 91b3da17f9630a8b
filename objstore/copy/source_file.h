#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>
#include <vector>

#include "base/unique_fd.h"
#include "objstore/data/chunk_io.h"
#include "objstore/rows/row_types.h"

namespace hotrapfs::objstore {

// The data of one chunk of a source file, without its holes.
struct SourceChunk {
  uint64_t index = 0;
  PackedLayout layout;
  std::string bytes;
  Digest digest{};
};

// A file of any type on another filesystem, which an import reads. No symlink is ever followed.
class SourceFile {
 public:
  static Result<SourceFile> Stat(int directory_fd, std::string name);
  // Opens a regular file or a directory, and fails if it has been replaced since Stat.
  Status Open();

  const struct stat& status() const { return status_; }
  int fd() const { return fd_.get(); }

  // As a new inode with no links and no data.
  Result<Inode> Describe(Timestamp now) const;
  Result<std::vector<Xattr>> ReadXattrs() const;
  // Of an open directory, in the order that rsync and git will read them.
  Result<std::vector<std::string>> ListNames() const;
  // Of an open file: the next chunk that has data, if any.
  Result<std::optional<SourceChunk>> NextChunk();

 private:
  SourceFile(int directory_fd, std::string name, const struct stat& status)
      : directory_fd_(directory_fd), name_(std::move(name)), status_(status) {}

  // Moves `position_` to data, and returns false if there is none left.
  Result<bool> SeekData();

  int directory_fd_;
  std::string name_;
  struct stat status_;
  UniqueFd fd_;
  uint64_t position_ = 0;
  uint64_t data_limit_ = 0;  // where the run of data at `position_` ends
};

}  // namespace hotrapfs::objstore
