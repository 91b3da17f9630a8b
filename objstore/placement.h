#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/status.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// Where the regular files of a tree are. A file with several names counts once, and one with no
// data, or with data that is still in memory, counts as fast.
struct Whereabouts {
  uint64_t fast_files = 0;
  uint64_t slow_files = 0;
  uint64_t mixed_files = 0;
  uint64_t pinned_files = 0;  // of all three
  uint64_t fast_bytes = 0;
  uint64_t slow_bytes = 0;
};

// Placement by hand. Each call takes a file, or a directory and all below it, and returns when the
// data has moved. Thread-safe.
class Placement {
 public:
  explicit Placement(Volume& volume) : volume_(volume) {}

  // Never touches the slow disk.
  Result<Whereabouts> Where(InodeId top, Progress progress);
  // A path of the file from the root, if a short search finds one. Nor does this touch it.
  std::optional<std::string> PathOf(InodeId file);
  // Keeps the files on the fast tier, and those made later in these directories. ENOSPC, with the
  // numbers and with nothing changed, if they cannot fit.
  Status Pin(InodeId top, Progress progress);
  Status Unpin(InodeId top, Progress progress);
  Status Warm(InodeId top, Progress progress);
  // Pinned data stays.
  Status Evict(InodeId top, Progress progress);
  // Lays the files down on the slow disk directory by directory, in the order of their listings,
  // wherever they are scattered. Their copies on the fast tier stay. If it is cancelled, running it
  // again skips what is done.
  Status Compact(InodeId top, Progress progress);

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
