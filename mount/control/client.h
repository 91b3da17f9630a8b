#pragma once

#include <sys/stat.h>

#include <string>

#include "base/status.h"
#include "base/unique_fd.h"
#include "mount/control/protocol.h"
#include "mount/system/mount_table.h"
#include "mount/text/progress_line.h"

namespace hotrapfs::mount {

// A file of any type on a hotrapfs mount. Failures here leave it to the caller to name the path.
struct Target {
  // Open for reading if it is a regular file or a directory. Anything else has no data and is
  // left unopened, since opening a FIFO waits and opening a device may act on it.
  UniqueFd file;
  struct stat attributes {};
};

enum class Symlink { kItself, kFollow };

// `path` is relative to the open `directory`, which may be AT_FDCWD. EXDEV if it is on another
// kind of filesystem, which is never sent our ioctl.
Result<Target> OpenTarget(const MountTable& table, int directory, const std::string& path,
                          Symlink symlink);

// For the commands that are about a whole mount. Any directory in it will do.
Result<Target> OpenMountDirectory(const std::string& path);

// Sends a request and, if that starts a job, follows it to its end.
Result<Reply> Call(const Target& target, const Request& request, ProgressLine& progress);

}  // namespace hotrapfs::mount
