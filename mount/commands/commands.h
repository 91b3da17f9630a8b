#pragma once

#include <absl/functional/function_ref.h>

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {

// A command's arguments, already checked against its synopsis.
struct Invocation {
  std::vector<std::string> operands;
  std::set<std::string, std::less<>> flags;                // by their long names, such as "--json"
  std::map<std::string, std::string, std::less<>> values;  // of the flags that take one
  std::vector<std::string> option_lists;                   // what followed each -o
  std::string snapshot;                                    // what followed --snapshot
};

enum class Exit { kSuccess = 0, kFailure = 1, kUsage = 2 };

// Each prints its results to standard output, and its failures to standard error.
Exit MountCommand(const Invocation& invocation);
Exit MountHelperCommand(const Invocation& invocation);  // as mount.fuse3 calls it
Exit UnmountCommand(const Invocation& invocation);
Exit StatsCommand(const Invocation& invocation);
Exit TopCommand(const Invocation& invocation);
Exit WhereCommand(const Invocation& invocation);
Exit SyncCommand(const Invocation& invocation);
Exit ScrubCommand(const Invocation& invocation);
Exit PinCommand(const Invocation& invocation);
Exit UnpinCommand(const Invocation& invocation);
Exit WarmCommand(const Invocation& invocation);
Exit EvictCommand(const Invocation& invocation);
Exit CompactCommand(const Invocation& invocation);
Exit CheckCommand(const Invocation& invocation);
Exit RecoverCommand(const Invocation& invocation);
Exit ImportCommand(const Invocation& invocation);
Exit ExportCommand(const Invocation& invocation);
Exit CreateSnapshotCommand(const Invocation& invocation);
Exit ListSnapshotsCommand(const Invocation& invocation);
Exit DeleteSnapshotsCommand(const Invocation& invocation);
Exit FreezeCommand(const Invocation& invocation);

// To standard output, as it is.
void Print(std::string_view text);
// One line to standard error, after the program's name.
void PrintError(std::string_view message);
// Prints the message of a failure, and returns the exit code for `status`.
Exit ReportStatus(const Status& status, Exit on_failure = Exit::kFailure);
// Acts on each path in turn. A failure is printed, and does not stop the others.
Exit ForEachPath(const std::vector<std::string>& paths,
                 absl::FunctionRef<Status(const MountTable&, const std::string& path)> act);

}  // namespace hotrapfs::mount
