#include "mount/control/client.h"

#include <fcntl.h>

#include <algorithm>

#include "fuse/protocol/control.h"
#include "mount/system/detach.h"

namespace hotrapfs::mount {
namespace {

Status Explained(const Status& failure) {
  if (!MeansNoDaemon(failure.code())) return failure;
  return Status(ENOTCONN, "the daemon has stopped; run 'hotrapfs unmount', and mount again");
}

Result<Reply> Exchange(const Target& target, const Request& request) {
  const Result<std::string> bytes = fuse::CallControl(target.file.get(), EncodeRequest(request));
  if (!bytes.ok()) return Explained(bytes.status());
  ASSIGN_OR_RETURN(Reply reply, DecodeReply(*bytes));
  RETURN_IF_ERROR(reply.status);
  return reply;
}

}  // namespace

Result<Target> OpenTarget(const MountTable& table, int directory, const std::string& path,
                          Symlink symlink) {
  const int flags = O_PATH | O_CLOEXEC | (symlink == Symlink::kItself ? O_NOFOLLOW : 0);
  const UniqueFd place(openat(directory, path.c_str(), flags));
  Target target;
  if (!place.valid() || fstat(place.get(), &target.attributes) != 0) {
    return Explained(Status(errno));
  }
  const mode_t mode = target.attributes.st_mode;
  if (std::none_of(table.begin(), table.end(), [&](const MountEntry& entry) {
        return entry.is_hotrapfs() && entry.device == target.attributes.st_dev;
      })) {
    return Status(EXDEV, S_ISLNK(mode)
                             ? "a symlink outside any hotrapfs mount; name what it points to"
                             : "not on a hotrapfs mount; 'findmnt -t fuse.hotrapfs' lists them");
  }
  if (!S_ISREG(mode) && !S_ISDIR(mode)) return target;
  // Through /proc, since by now the name may lead to something else.
  const std::string same_file = fmt::format("/proc/self/fd/{}", place.get());
  target.file = UniqueFd(open(same_file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!target.file.valid()) return Explained(Status(errno));
  return target;
}

Result<Target> OpenMountDirectory(const std::string& path) {
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  ASSIGN_OR_RETURN(Target target, OpenTarget(table, AT_FDCWD, path, Symlink::kFollow));
  if (!S_ISDIR(target.attributes.st_mode)) return Status(ENOTDIR);
  return target;
}

Result<Reply> Call(const Target& target, const Request& request, ProgressLine& progress) {
  ASSIGN_OR_RETURN(Reply reply, Exchange(target, request));
  while (reply.job != 0) {
    const JobStep& step = reply.step;
    progress.Show({step.stage, step.unit, step.done, step.total});
    std::vector<std::string> problems = std::move(reply.copied.problems);
    ASSIGN_OR_RETURN(reply, Exchange(target, {.operation = Operation::kPoll, .job = reply.job}));
    problems.insert(problems.end(), reply.copied.problems.begin(), reply.copied.problems.end());
    reply.copied.problems = std::move(problems);
  }
  return reply;
}

}  // namespace hotrapfs::mount
