#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <chrono>
#include <thread>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/commands/remount.h"
#include "mount/daemon/daemon.h"
#include "mount/daemon/serve.h"
#include "mount/daemon/store_access.h"
#include "mount/options/mount_options.h"
#include "mount/system/detach.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {
namespace {

// Just after an unmount, the watchdog may still have to remove the marker that lay beneath the
// mount.
Result<MountTable> ReadSettledMountTable(const std::string& path) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(1);
  while (true) {
    ASSIGN_OR_RETURN(MountTable table, ReadMountTable());
    const MountEntry* const mount = MountAt(table, path);
    if (mount == nullptr || mount->type != "fuse.hotrapfs" ||
        std::chrono::steady_clock::now() > deadline)
      return table;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

Result<std::string> LocateMountPoint(const std::string& typed, const tiering::Options& store) {
  const Result<std::string> resolved = ResolvePath(typed);
  if (resolved.code() == ENOENT) {
    return Error(ENOENT, "the mount point {} does not exist; create it first", Quoted(typed));
  }
  RETURN_IF_ERROR(resolved.status().In("the mount point"));
  const std::string& path = *resolved;

  RETURN_IF_ERROR(CheckOutsideStore("the mount point", path, store));
  for (const std::string& directory : {store.fast_directory, store.slow_directory}) {
    if (IsWithin(directory, path)) {
      return Error(EINVAL,
                   "the mount point {} contains the store's directory {}, and would hide "
                   "it; choose another",
                   Quoted(path), Quoted(directory));
    }
  }

  ASSIGN_OR_RETURN(const MountTable table, ReadSettledMountTable(path));
  // An automounter's placeholder is there to be mounted over.
  if (const MountEntry* other = MountAt(table, path); other != nullptr && other->type != "autofs") {
    if (other->is_hotrapfs() && IsDeadMount(path)) {
      return Error(EBUSY,
                   "the mount point {} is busy with a mount whose daemon has died; clear it "
                   "with 'hotrapfs unmount'",
                   Quoted(path));
    }
    return Error(EBUSY,
                 "the mount point {} is busy: {} is already mounted there; unmount it, or "
                 "choose another",
                 Quoted(path), Quoted(other->source));
  }
  struct stat attributes {};
  if (stat(path.c_str(), &attributes) != 0) return ErrnoError("the mount point " + Quoted(path));
  if (!S_ISDIR(attributes.st_mode)) {
    return Error(ENOTDIR, "the mount point {} is not a directory; choose one that is",
                 Quoted(path));
  }
  // fusermount3 would refuse too, but only after a new store had been made.
  if (access(path.c_str(), W_OK) != 0 && errno == EACCES) {
    return Error(EACCES, "you may not write to the mount point {}; choose a directory of your own",
                 Quoted(path));
  }
  return path;
}

Status ChooseSizes(const MountOptions& options, tiering::Options& store) {
  const uint64_t memory_bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  ASSIGN_OR_RETURN(store.cache.size_bytes, ChooseCacheSize(options.cache_size, memory_bytes));
  if (!options.fast_size || options.degraded) return {};
  struct statvfs disk {};
  if (statvfs(store.fast_directory.c_str(), &disk) != 0) {
    return ErrnoError("the fast directory " + Quoted(store.fast_directory));
  }
  const uint64_t disk_bytes = disk.f_blocks * disk.f_frsize;
  ASSIGN_OR_RETURN(store.fast_size_bytes, ChooseFastSize(*options.fast_size, disk_bytes));
  return {};
}

// What the two forms of the command differ in.
struct MountRequest {
  StoreDirectories directories;
  tiering::OpenMode mode;
  std::string source;  // empty for FAST:SLOW
};

// Makes every refusal that needs no look inside the store. It writes nothing.
Result<MountPlan> PlanMount(const MountRequest& request, const std::string& mountpoint,
                            const MountOptions& options) {
  MountPlan plan{.store = options.store,
                 .mount = {.kernel_options = options.kernel,
                           .plain = options.plain_fuse,
                           .rings = !options.no_rings,
                           .writeback_cache = options.writeback_cache},
                 .auto_unmount = options.auto_unmount,
                 .settings = options.settings};
  tiering::Options& store = plan.store.engine;
  ASSIGN_OR_RETURN(store,
                   (options.degraded ? LocateSurvivors : LocateStore)(request.directories, store));
  store.mode = options.read_only ? tiering::OpenMode::kReadOnly : request.mode;
  if (options.degraded) store.mode = tiering::OpenMode::kSalvage;
  ASSIGN_OR_RETURN(plan.mount.mountpoint, LocateMountPoint(mountpoint, store));
  RETURN_IF_ERROR(ChooseSizes(options, store));
  plan.mount.source = options.fsname.empty() ? request.source : options.fsname;
  if (plan.mount.source.empty())
    plan.mount.source = store.fast_directory + ":" + store.slow_directory;
  return plan;
}

Status Mount(const MountRequest& request, const Invocation& invocation,
             const MountOptions& options) {
  ASSIGN_OR_RETURN(const MountPlan plan, PlanMount(request, invocation.operands.back(), options));
  const auto serve = [&](const auto& ready) { return Serve(plan, ready); };
  if (invocation.flags.contains("--foreground")) return RunInForeground(serve);
  ASSIGN_OR_RETURN(const std::string announcement, RunInBackground(serve));
  // mount(8) is expected to succeed in silence, and the log has the line too.
  if (request.source.empty()) Print(announcement + "\n");
  return {};
}

}  // namespace

Exit MountCommand(const Invocation& invocation) {
  const Result<MountOptions> options = ParseMountOptions(invocation.option_lists, geteuid() == 0);
  if (!options.ok()) return ReportStatus(options.status(), Exit::kUsage);
  if (options->remount)
    return ReportStatus(Remount(invocation.operands.back(), invocation.option_lists, *options));
  if (!options->slow_directory.empty()) {
    return ReportStatus(Status(EINVAL, "option slow is for fstab; here SLOW is the second operand"),
                        Exit::kUsage);
  }
  const MountRequest request{{invocation.operands[0], invocation.operands[1]},
                             tiering::OpenMode::kCreateIfEmpty};
  return ReportStatus(Mount(request, invocation, *options));
}

Exit MountHelperCommand(const Invocation& invocation) {
  const Result<MountOptions> options = ParseMountOptions(invocation.option_lists, geteuid() == 0);
  if (!options.ok()) return ReportStatus(options.status(), Exit::kUsage);
  if (options->remount)
    return ReportStatus(Remount(invocation.operands.back(), invocation.option_lists, *options));
  const std::string& source = invocation.operands[0];
  const Result<StoreDirectories> directories = SplitSource(source, options->slow_directory);
  if (!directories.ok()) return ReportStatus(directories.status(), Exit::kUsage);
  // A disk that is missing at boot leaves an empty directory, which must not become a new store.
  // The source stays as typed, since `mount -a` compares it with fstab's.
  return ReportStatus(
      Mount({*directories, tiering::OpenMode::kExisting, source}, invocation, *options));
}

}  // namespace hotrapfs::mount
