#include <cstdio>
#include <thread>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"
#include "mount/stats/figures.h"

namespace hotrapfs::mount {
namespace {

// Opens the mount anew each time, so that watching it does not keep it busy.
Result<Figures> FetchFigures(const std::string& path) {
  ASSIGN_OR_RETURN(const Target mount, OpenMountDirectory(path));
  ProgressLine unused;
  ASSIGN_OR_RETURN(Reply reply, Call(mount, {.operation = Operation::kStats}, unused));
  return std::move(reply.figures);
}

}  // namespace

Exit StatsCommand(const Invocation& invocation) {
  const bool json = invocation.flags.contains("--json");
  const bool prometheus = invocation.flags.contains("--prometheus");
  const bool watch = invocation.flags.contains("--watch");
  if (json && prometheus) {
    return ReportStatus(Status(EINVAL, "give --json or --prometheus, not both"), Exit::kUsage);
  }
  const std::string& path = invocation.operands[0];
  const bool redraw = watch && !json && !prometheus && isatty(STDOUT_FILENO) == 1;
  while (true) {
    const Result<Figures> figures = FetchFigures(path);
    if (!figures.ok()) return ReportStatus(figures.status().In(Quoted(path)));
    if (redraw) Print("\033[H\033[J");
    Print(json         ? FormatJson(*figures, watch)
          : prometheus ? FormatPrometheus(*figures)
                       : FormatSummary(*figures));
    if (!watch) return Exit::kSuccess;
    if (!json && !redraw) Print("\n");
    if (std::fflush(stdout) != 0) return Exit::kFailure;
    std::this_thread::sleep_for(std::chrono::seconds(1));
  }
}

}  // namespace hotrapfs::mount
