#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "tiering/open/opened_store.h"

namespace hotrapfs::tiering {

// Creates the store if it should. Whatever it refuses, it refuses before writing.
Result<OpenedStore> OpenStore(Options options);

// Locks the directories, and completes `options` with their real paths and a file system.
Result<std::unique_ptr<Directories>> LockDirectories(Options& options);

// The size that was asked for, or else `remembered`, or else a share of the free space.
Result<uint64_t> ChooseFastSize(const Options& options, uint64_t remembered);

}  // namespace hotrapfs::tiering
