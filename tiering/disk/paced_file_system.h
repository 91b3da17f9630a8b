#pragma once

#include <memory>

#include "tiering/disk/pacer.h"
#include "tiering/disk/traffic.h"

namespace rocksdb {
class FileSystem;
}

namespace hotrapfs::tiering {

// The slow disk's file system. It sends what is written to the disk piece by piece, one piece
// behind the writer, so that the disk streams and yet a reader never queues behind much.
std::shared_ptr<rocksdb::FileSystem> NewPacedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, Traffic& traffic, Pacer& pacer);

}  // namespace hotrapfs::tiering
