#include "mount/daemon/kernel_mount.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "mount/system/block_mount.h"
#include "mount/system/detach.h"
#include "mount/system/mount_flags.h"

namespace hotrapfs::mount {
namespace {

bool IsSecurityLabel(const std::string& option) {
  return option.find("context=") != std::string::npos;
}

Result<UniqueFd> OpenFuseDevice() {
  UniqueFd device(open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (!device.valid()) return ErrnoError("cannot open /dev/fuse");
  return device;
}

MountCall DescribeMount(const KernelMount::Options& options, const char* type,
                        const UniqueFd& device) {
  std::string data = fmt::format("fd={},rootmode={:o},user_id={},group_id={},default_permissions",
                                 device.get(), S_IFDIR, getuid(), getgid());
  for (const std::string& option : options.kernel_options) {
    if (option == "allow_other" || IsSecurityLabel(option)) data += "," + option;
  }
  return {options.source, options.mountpoint, type, ToMountFlags(options.kernel_options), data};
}

Result<MountId> HotrapfsMountAt(const std::string& path) {
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  const MountEntry* const mount = MountAt(table, path);
  if (mount == nullptr || !mount->is_hotrapfs()) {
    return Error(EBUSY, "another process changed what is mounted on {}", Quoted(path));
  }
  return mount->id();
}

// fusermount3 knows fewer options than the kernel.
Result<std::vector<std::string>> OptionsForFusermount(std::vector<std::string> options) {
  std::erase(options, "nodiratime");  // the store carries it out
  for (const std::string& option : options) {
    if (option == "nosymfollow" || IsSecurityLabel(option)) {
      return Error(EPERM, "option {} needs root, since fusermount3 does not pass it on",
                   Escaped(option));
    }
  }
  return options;
}

}  // namespace

KernelMount::~KernelMount() {
  DetachIfDead(id_);
  RemoveExposedMarker();
}

void KernelMount::RemoveExposedMarker() const { DetachIfDead(marker_id_); }

Result<std::unique_ptr<fuse::Session>> KernelMount::Mount(objstore::Store& store,
                                                          const Options& options,
                                                          fuse::SessionOptions session) {
  Result<UniqueFd> device = Status(EPERM);
  if (geteuid() == 0) {
    if (!options.plain) device = MountFuseblk(options);
    if (!device.ok() && !options.plain) {
      log::Warning("mounting as plain FUSE, on which syncfs does not wait: {}",
                   device.status().message());
    }
    if (!device.ok()) device = MountPlain(options);
  }
  session.mountpoint = options.mountpoint;
  session.source = options.source;
  session.rings = options.rings;
  session.writeback_cache = options.writeback_cache;
  session.mount_options = options.kernel_options;
  if (device.ok()) {
    session.device = device->get();
    ASSIGN_OR_RETURN(id_, HotrapfsMountAt(options.mountpoint));
  } else if (device.code() == EPERM) {
    ASSIGN_OR_RETURN(session.mount_options, OptionsForFusermount(options.kernel_options));
  } else {
    return device.status().In("cannot mount on " + Quoted(options.mountpoint));
  }
  ASSIGN_OR_RETURN(auto mounted, fuse::Session::Mount(store, std::move(session)));
  if (!device.ok()) {
    ASSIGN_OR_RETURN(id_, HotrapfsMountAt(options.mountpoint));
  }
  return mounted;
}

Result<UniqueFd> KernelMount::MountFuseblk(const Options& options) {
  const char* const path = options.mountpoint.c_str();
  const UniqueFd directory(open(path, O_PATH | O_CLOEXEC));
  ASSIGN_OR_RETURN(UniqueFd device, OpenFuseDevice());
  RETURN_IF_ERROR(MountPlain(options).status());  // and closes the marker's device
  ASSIGN_OR_RETURN(marker_id_, HotrapfsMountAt(options.mountpoint));
  marker_ = UniqueFd(open(path, O_PATH | O_CLOEXEC));

  MountCall call = DescribeMount(options, "fuseblk.hotrapfs", device);
  call.data += fmt::format(",blksize={}", getpagesize());  // as on a plain mount
  Status mounted = MountOnDummyDevice(call, directory.get());
  if (mounted.ok()) return device;
  RemoveExposedMarker();
  marker_id_ = {};
  marker_ = {};
  return mounted;
}

Result<UniqueFd> KernelMount::MountPlain(const Options& options) {
  ASSIGN_OR_RETURN(UniqueFd device, OpenFuseDevice());
  const MountCall call = DescribeMount(options, "fuse.hotrapfs", device);
  if (::mount(call.source.c_str(), call.target.c_str(), call.type.c_str(), call.flags,
              call.data.c_str()) == 0)
    return device;
  const int error = errno;
  const std::vector<std::string>& given = options.kernel_options;
  if (error == EINVAL && std::any_of(given.begin(), given.end(), IsSecurityLabel)) {
    return Status(EINVAL,
                  "the kernel refused the context option; it needs SELinux, and a label that the "
                  "policy knows");
  }
  return Status(error);
}

}  // namespace hotrapfs::mount
