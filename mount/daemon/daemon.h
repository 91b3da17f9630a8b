#pragma once

#include <absl/functional/function_ref.h>

#include <functional>
#include <initializer_list>
#include <string>

#include "base/status.h"

namespace hotrapfs::mount {

// A daemon's main function. Once it serves, it calls `ready` with a line to show to the user.
using DaemonBody = absl::FunctionRef<Status(const std::function<void(const std::string&)>& ready)>;

// Runs `body` in a new process that logs to syslog, and returns the line that it gave to `ready`,
// or its failure before that. By then the daemon has let go of the caller's terminal, working
// directory and descriptors. It forks, so call it before any thread exists.
Result<std::string> RunInBackground(DaemonBody body);

// Runs `body` in this process, logging to standard error.
Status RunInForeground(DaemonBody body);

// For a process that was just forked. The first leaves the standard streams open, and the second
// points them at /dev/null.
void CloseDescriptorsExcept(std::initializer_list<int> keep);
void LeaveTerminal();

// For commands that are not daemons: only warnings and errors are logged, to standard error.
void LogQuietly();

// A store keeps its tables open, and a large one has more than the usual limit of 1024.
void RaiseOpenFileLimit();

}  // namespace hotrapfs::mount
