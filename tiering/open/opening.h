#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "tiering/disk/directories.h"
#include "tiering/engine.h"
#include "tiering/open/storage.h"

namespace hotrapfs::tiering {

// A store whose directories are locked and agree with each other, with no thread of ours at work.
struct OpenedStore {
  std::unique_ptr<Directories> directories;
  std::unique_ptr<Storage> storage;
  std::optional<Manifest> safepoint;
  bool safepoint_lost = false;  // the slow directory should have a newer one
  OpenReport report;
};

// Creates the store if it should. Whatever it refuses, it refuses before writing.
Result<OpenedStore> OpenStore(Options options);

// Locks the directories, and completes `options` with their real paths and a file system.
Result<std::unique_ptr<Directories>> LockDirectories(Options& options);

// The size that was asked for, or else `remembered`, or else a share of the free space.
Result<uint64_t> ChooseFastSize(const Options& options, uint64_t remembered);

}  // namespace hotrapfs::tiering
