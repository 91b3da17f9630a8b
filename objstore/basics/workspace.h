#pragma once

#include <cstdint>
#include <string>

#include "base/units.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

// $TMPDIR, or else /var/tmp, since /tmp is often memory.
std::string DefaultTemporaryDirectory();

// Where a job on a closed store keeps what it learns about each file. What does not fit in the
// memory goes to nameless files in the directory, which is not touched otherwise.
struct Workspace {
  // More gains little, as the kernel caches the temporary files in whatever memory is free.
  static constexpr uint64_t kDefaultMemoryBytes = 32 * kMiB;
  // The least that users may ask for. The jobs themselves work with any amount.
  static constexpr uint64_t kLeastMemoryBytes = 16 * kMiB;

  // One that never needs the directory.
  static Workspace InMemory() { return {.memory_bytes = UINT64_MAX}; }

  // The jobs read rows in order, and a merge sort does the same I/O with short runs as with long
  // ones. So these two get little, and the tables that are read at random get the rest.
  uint64_t cache_bytes() const { return memory_bytes / 16; }
  uint64_t sort_run_bytes() const { return memory_bytes / 16; }
  uint64_t table_bytes() const { return memory_bytes - cache_bytes() - sort_run_bytes(); }

  // `options`, with a cache of this workspace's size.
  tiering::Options Confine(tiering::Options options) const;

  uint64_t memory_bytes = kDefaultMemoryBytes;
  std::string temporary_directory = DefaultTemporaryDirectory();
};

}  // namespace hotrapfs::objstore
