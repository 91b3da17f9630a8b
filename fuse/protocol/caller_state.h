#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>

#include "fuse/protocol/caller.h"

namespace hotrapfs::fuse {

// Whether a thread has ended, or has a signal pending that will end it before it runs another
// instruction of its own. False for a thread that /proc does not show us.
bool IsDying(Caller thread);

// The same, from the text of /proc/TID/status.
bool StatusShowsDying(std::string_view status);

struct Process {
  pid_t pid = 0;
  std::string name;  // any bytes
};

// The process that a thread belongs to. Empty if /proc does not show it.
Process ProcessOf(Caller thread);

}  // namespace hotrapfs::fuse
