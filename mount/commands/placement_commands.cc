#include <fcntl.h>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {
namespace {

Result<Reply> CallWithProgress(const Target& target, Operation operation) {
  ProgressLine progress;
  return Call(target, {.operation = operation}, progress);
}

Status Place(Operation operation, const MountTable& table, const std::string& path) {
  ASSIGN_OR_RETURN(const Target target, OpenTarget(table, AT_FDCWD, path, Symlink::kItself));
  // A glob such as DIR/* should not fail for the symlinks and sockets that it happens to match.
  if (S_ISLNK(target.attributes.st_mode)) {
    PrintError(Quoted(path) + ": skipped, since symlinks are not followed; name what it points to");
  }
  if (!target.file.valid()) return {};
  ASSIGN_OR_RETURN(const Reply reply, CallWithProgress(target, operation));
  if (const uint64_t pinned = reply.whereabouts.pinned_files; pinned > 0) {
    PrintError(fmt::format("{}: {} stayed on the fast tier; unpin first to move everything",
                           Quoted(path), Counted(pinned, "pinned file")));
  }
  return {};
}

Exit PlaceEach(Operation operation, const Invocation& invocation) {
  return ForEachPath(invocation.operands, [&](const MountTable& table, const std::string& path) {
    return Place(operation, table, path);
  });
}

Status TakeSafepoint(const std::string& path) {
  ASSIGN_OR_RETURN(const Target mount, OpenMountDirectory(path));
  // The daemon collects the pages that were changed through mmap, unless it is an older version.
  if (syncfs(mount.file.get()) != 0) return ErrnoError("cannot write out the kernel's cache");
  return CallWithProgress(mount, Operation::kSync).status();
}

}  // namespace

Exit PinCommand(const Invocation& invocation) { return PlaceEach(Operation::kPin, invocation); }

Exit UnpinCommand(const Invocation& invocation) { return PlaceEach(Operation::kUnpin, invocation); }

Exit WarmCommand(const Invocation& invocation) { return PlaceEach(Operation::kWarm, invocation); }

Exit EvictCommand(const Invocation& invocation) { return PlaceEach(Operation::kEvict, invocation); }

Exit CompactCommand(const Invocation& invocation) {
  return PlaceEach(Operation::kCompact, invocation);
}

Exit SyncCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  return ReportStatus(TakeSafepoint(path).In(Quoted(path)));
}

}  // namespace hotrapfs::mount
