#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"

namespace hotrapfs::mount {
namespace {

Status ScrubMount(const std::string& path) {
  ASSIGN_OR_RETURN(const Target mount, OpenMountDirectory(path));
  ProgressLine progress;
  ASSIGN_OR_RETURN(const Reply reply, Call(mount, {.operation = Operation::kScrub}, progress));
  progress.Wipe();
  for (const std::string& line : reply.copied.problems) Print(line + "\n");
  if (reply.copied.problem_count == 0) return {};
  return Error(EIO, "some damage remains; {}",
               reply.copied.files > 0 ? "restore the damaged files from a backup, or delete them"
                                      : "unmount, and run 'hotrapfs check --repair'");
}

}  // namespace

Exit ScrubCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  return ReportStatus(ScrubMount(path).In(Quoted(path)));
}

}  // namespace hotrapfs::mount
