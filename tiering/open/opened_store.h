#pragma once

#include <memory>
#include <optional>

#include "tiering/disk/directories.h"
#include "tiering/engine.h"
#include "tiering/open/scratch_disk.h"
#include "tiering/open/storage.h"

namespace hotrapfs::tiering {

// A store whose directories are locked and agree with each other, with no thread of ours at work.
struct OpenedStore {
  std::unique_ptr<Directories> directories;
  std::unique_ptr<ScratchDisk> scratch;  // has the database of a salvage, if that was rebuilt
  Label label;
  std::unique_ptr<Storage> storage;
  std::optional<Manifest> safepoint;
  bool safepoint_lost = false;  // the slow directory should have a newer one, or a second copy
  uint64_t set_aside_bytes = 0;
  OpenReport report;
};

}  // namespace hotrapfs::tiering
