#include <cstdio>
#include <thread>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"

namespace hotrapfs::mount {
namespace {

// Opens the mount anew each time, so that watching it does not keep it busy.
Result<std::vector<std::string>> FetchTopLines(const std::string& path) {
  ASSIGN_OR_RETURN(const Target mount, OpenMountDirectory(path));
  ProgressLine unused;
  ASSIGN_OR_RETURN(Reply reply, Call(mount, {.operation = Operation::kTop}, unused));
  return std::move(reply.copied.problems);
}

}  // namespace

Exit TopCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  const bool watch = invocation.flags.contains("--watch");
  const bool redraw = watch && isatty(STDOUT_FILENO) == 1;
  while (true) {
    const Result<std::vector<std::string>> lines = FetchTopLines(path);
    if (!lines.ok()) return ReportStatus(lines.status().In(Quoted(path)));
    if (redraw) Print("\033[H\033[J");
    for (const std::string& line : *lines) Print(line + "\n");
    if (!watch) return Exit::kSuccess;
    if (!redraw) Print("\n");
    if (std::fflush(stdout) != 0) return Exit::kFailure;
    std::this_thread::sleep_for(std::chrono::seconds(1));
  }
}

}  // namespace hotrapfs::mount
