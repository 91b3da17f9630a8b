#pragma once

#include <memory>
#include <string>

#include "tiering/disk/traffic.h"
#include "tiering/space/space_ledger.h"

namespace rocksdb {
class FileSystem;
}

namespace hotrapfs::tiering {

// The fast disk's file system, which makes fast_size a hard bound: every byte below `root` is
// charged to the ledger before it is written, starting with the files that are there now.
//
// A write of the database that fails makes the store refuse changes for a while. So its files
// allocate their blocks before they write, and wait there if another program has filled the disk.
std::shared_ptr<rocksdb::FileSystem> NewMeteredFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const std::string& root, Traffic& traffic,
    SpaceLedger& ledger);

}  // namespace hotrapfs::tiering
