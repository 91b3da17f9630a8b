#pragma once

#include <cstdint>
#include <string>

#include "base/status.h"
#include "base/unique_fd.h"

namespace hotrapfs::mount {

// The arguments of mount(2).
struct MountCall {
  std::string source;
  std::string target;  // absolute
  std::string type;
  uint64_t flags = 0;
  std::string data;
};

// Mounts a type of filesystem that demands a block device, though it will never use it. The device
// is a loop device over one page of memory, which goes when the filesystem does. The mount table
// shows `call.source` all the same, less any final slash. `directory` is the target, opened before
// anything was mounted on it. Needs root, and Linux 5.8.
Status MountOnDummyDevice(const MountCall& call, int directory);

// The root of a new filesystem of this type, which is mounted nowhere. Invalid on failure.
UniqueFd OpenDetachedFilesystem(const char* type);

}  // namespace hotrapfs::mount
