#include <absl/strings/numbers.h>
#include <fcntl.h>
#include <grp.h>

#include <thread>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"
#include "mount/daemon/close_status.h"
#include "mount/system/detach.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {
namespace {

// A monitor's `stats` keeps a mount busy for an instant, which should not fail an unmount.
constexpr int kBusyAttempts = 5;
constexpr auto kBusyPause = std::chrono::milliseconds(50);
// How long a daemon may take to notice that its mount has gone.
constexpr auto kNoticeLimit = std::chrono::seconds(20);

Status DetachUnlessBusy(const std::string& path) {
  for (int attempt = 0; attempt < kBusyAttempts; ++attempt) {
    if (Status status = Detach(path, false); status.code() != EBUSY) return status;
    std::this_thread::sleep_for(kBusyPause);
  }
  return Status(EBUSY,
                "the mount is busy; close its files and leave its directories "
                "('fuser -vm' lists who has them), then try again");
}

// Without allow_other the kernel keeps even root out of a user's mount.
Status BecomeOwnerIfNeeded(const MountEntry& mount) {
  uid_t user = 0;
  gid_t group = 0;
  if (geteuid() != 0 || mount.Option("allow_other") ||
      !absl::SimpleAtoi(mount.Option("user_id").value_or(""), &user) ||
      !absl::SimpleAtoi(mount.Option("group_id").value_or(""), &group) || user == 0) {
    return {};
  }
  if (setgroups(0, nullptr) != 0 || setgid(group) != 0 || setuid(user) != 0) {
    return ErrnoError("cannot act as the mount's owner");
  }
  return {};
}

// Saves while the mount is still there, so that a failure leaves the data within reach.
Result<CloseStatusAddress> PrepareUnmount(const std::string& path) {
  ASSIGN_OR_RETURN(const Target root, OpenMountDirectory(path));
  syncfs(root.file.get());  // starts the writeback of pages that were changed through mmap
  ProgressLine progress;
  const Result<Reply> reply = Call(root, {.operation = Operation::kPrepareUnmount}, progress);
  if (reply.ok()) return reply->close_status;
  for (const int not_attempted : {EPERM, ENOTCONN, EPROTO, ESHUTDOWN}) {
    if (reply.code() == not_attempted) return reply.status();
  }
  return Error(reply.code(),
               "cannot save the latest changes: {}; it is still mounted, so mend "
               "that and try again, or give them up with umount",
               reply.status().message());
}

Status AwaitClosing(const CloseStatusReader& reader) {
  ProgressLine progress;
  const auto deadline = std::chrono::steady_clock::now() + kNoticeLimit;
  while (!reader.daemon().Exited(std::chrono::milliseconds(100))) {
    progress.Show({.stage = "closing the store"});
    if (!reader.closing() && std::chrono::steady_clock::now() > deadline) {
      return Status(EBUSY,
                    "saved and unmounted here, but a container or another mount namespace "
                    "still has the mount; the store closes when that lets go of it");
    }
  }
  return reader.outcome().In("unmounted, but the store was not closed cleanly");
}

// The mount and its marker may both be there, and the watchdog may be removing either.
Status ClearDeadMount(const std::string& path) {
  for (int attempt = 0; attempt < kBusyAttempts; ++attempt) {
    ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
    const MountEntry* const mount = MountAt(table, path);
    if (mount == nullptr || !mount->is_hotrapfs()) return {};
    DetachIfDead(mount->id());
  }
  return Detach(path, true);  // for the reason why it cannot be done
}

Status Unmount(const std::string& path) {
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  const MountEntry* const mount = MountAt(table, path);
  if (mount == nullptr || !mount->is_hotrapfs()) {
    return Status(EINVAL, "not a hotrapfs mount point; 'findmnt -t fuse.hotrapfs' lists them");
  }
  RETURN_IF_ERROR(BecomeOwnerIfNeeded(*mount));

  const Result<CloseStatusAddress> close_status = PrepareUnmount(path);
  if (close_status.code() == ENOTCONN) {
    RETURN_IF_ERROR(ClearDeadMount(path));
    Print(fmt::format("cleared {}, whose daemon had died\n", Quoted(path)));
    return {};
  }
  RETURN_IF_ERROR(close_status.status());
  for (const MountEntry& other : table) {
    if (other.device == mount->device && other.path != path) {
      return Error(EBUSY, "the mount is busy: it is also bound at {}; run umount on that first",
                   Quoted(other.path));
    }
  }
  const std::optional<CloseStatusReader> reader = CloseStatusReader::Open(*close_status);
  RETURN_IF_ERROR(DetachUnlessBusy(path));
  if (reader) return AwaitClosing(*reader);
  PrintError(
      "warning: saved and unmounted, but the daemon is out of sight and may still be closing");
  return {};
}

}  // namespace

Exit UnmountCommand(const Invocation& invocation) {
  const std::string& typed = invocation.operands[0];
  const Result<std::string> path = ResolvePath(typed);
  return ReportStatus(path.ok() ? Unmount(*path).In(Quoted(typed)) : path.status());
}

}  // namespace hotrapfs::mount
