#pragma once

#include <string>

#include "base/status.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {

// Unmounts the uppermost mount at `path`, through fusermount3 if this user may not.
Status Detach(const std::string& path, bool lazily);

// Whether a call on a FUSE mount that failed with this errno found no daemon, or lost it meanwhile.
bool MeansNoDaemon(int error);

// Whether the filesystem at `path` is a FUSE mount with no daemon.
bool IsDeadMount(const std::string& path);

// Lazily unmounts this hotrapfs mount, but only if it has no daemon and no other mount covers it.
// So it leaves alone whatever else has been mounted at the path. Returns whether it did.
bool DetachIfDead(MountId id);

}  // namespace hotrapfs::mount
