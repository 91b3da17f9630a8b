#include "mount/commands/remount.h"

#include <absl/strings/str_join.h>
#include <sys/mount.h>

#include "base/text.h"
#include "mount/control/client.h"
#include "mount/system/mount_flags.h"

namespace hotrapfs::mount {
namespace {

Status TellDaemon(const Target& root, const std::string& option_list) {
  ProgressLine progress;
  Status status =
      Call(root, {.operation = Operation::kRemount, .options = option_list}, progress).status();
  if (status.code() != EPROTO) return status;
  return Status(EPROTO,
                "the daemon is too old to remount; unmount, and mount with the new options");
}

Status SetKernelFlags(const std::string& path, uint64_t flags) {
  if (::mount(nullptr, path.c_str(), nullptr, MS_REMOUNT | flags, nullptr) == 0) return {};
  if (errno != EBUSY) return Status(errno);
  return Status(
      EBUSY,
      "a file is open for writing, or is open and deleted; 'fuser -vm' lists who has files there");
}

Status RemountPath(const std::string& path, const std::string& option_list, uint64_t flags) {
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  const MountEntry* const mount = MountAt(table, path);
  if (mount == nullptr || !mount->is_hotrapfs()) {
    return Status(EINVAL, "not a hotrapfs mount point; 'findmnt -t fuse.hotrapfs' lists them");
  }
  if (geteuid() != 0)
    return Status(EPERM,
                  "the kernel lets only root remount; unmount, and mount with the new options");
  ASSIGN_OR_RETURN(const Target root, OpenMountDirectory(path));
  // The daemon refuses bad options before the kernel changes anything.
  RETURN_IF_ERROR(TellDaemon(root, option_list));
  RETURN_IF_ERROR(SetKernelFlags(path, flags));
  Status followed = TellDaemon(root, "remount");
  if (!followed.ok() && SetKernelFlags(path, FlagsOf(*mount)).ok())
    static_cast<void>(TellDaemon(root, "remount"));
  return followed;
}

}  // namespace

Status Remount(const std::string& mountpoint, const std::vector<std::string>& option_lists,
               const MountOptions& options) {
  ASSIGN_OR_RETURN(const std::string path, ResolvePath(mountpoint));
  return RemountPath(path, absl::StrJoin(option_lists, ","), ToMountFlags(options.kernel))
      .In("cannot remount " + Quoted(mountpoint));
}

}  // namespace hotrapfs::mount
