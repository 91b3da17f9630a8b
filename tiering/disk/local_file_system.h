#pragma once

#include <memory>
#include <string>

namespace rocksdb {
class FileSystem;
}

namespace hotrapfs::tiering {

// The operating system's files. It is RocksDB's own file system, less the parts that assume too
// much about what is below. RocksDB's:
//   - lists "." and ".." where listings have no types, and takes an unreadable directory for none;
//   - counts blocks as free that btrfs can use only for its metadata, or not at all on a zoned
//   disk;
//   - aborts, as Debian builds it, if a sector is over 4 KiB or if fstatfs fails on a new file.
// Here an Append after Truncate also continues at the new end of the file.
std::shared_ptr<rocksdb::FileSystem> LocalFileSystem();

// The free space that btrfs reports leaves out new files and deletes until it next commits, up to
// 30 s later. This makes it commit. It returns false, and does nothing, on any other filesystem.
bool UpdateFreeSpace(const std::string& path);

}  // namespace hotrapfs::tiering
