#include "mount/system/block_mount.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <filesystem>
#include <future>

namespace hotrapfs::mount {
namespace {

// Another process can take a free loop device between our finding it and our using it.
constexpr int kLoopAttempts = 100;

// The kernel frees the device when the last descriptor or mount that has it goes.
Result<UniqueFd> OpenLoopDevice() {
  const UniqueFd control(open("/dev/loop-control", O_RDWR | O_CLOEXEC));
  if (!control.valid()) return ErrnoError("cannot open /dev/loop-control");
  const UniqueFd memory(memfd_create("hotrapfs", MFD_CLOEXEC));
  if (!memory.valid() || ftruncate(memory.get(), getpagesize()) != 0) {
    return ErrnoError("cannot make a memory file");
  }
  const loop_config config{.fd = static_cast<uint32_t>(memory.get()),
                           .info = {.lo_flags = LO_FLAGS_AUTOCLEAR}};
  for (int attempt = 0; attempt < kLoopAttempts; ++attempt) {
    const int number = ioctl(control.get(), LOOP_CTL_GET_FREE);
    if (number < 0) return ErrnoError("cannot find a free loop device");
    const std::string path = fmt::format("/dev/loop{}", number);
    UniqueFd device(open(path.c_str(), O_RDWR | O_CLOEXEC));
    if (device.valid() && ioctl(device.get(), LOOP_CONFIGURE, &config) == 0) return device;
    if (errno != EBUSY && errno != ENXIO) return ErrnoError("cannot set up " + path);
  }
  return Status(EBUSY, "other processes keep taking the free loop devices");
}

// The mount table shows the path by which the kernel found the device. So this makes a node for the
// device at the path `call.source`, in a scratch filesystem that only this thread sees. It changes
// the thread's root and working directory for good.
Status MountByName(const MountCall& call, int directory, dev_t device) {
  const UniqueFd scratch = OpenDetachedFilesystem("tmpfs");
  const bool absolute = call.source.starts_with('/');
  if (!scratch.valid() || unshare(CLONE_FS) != 0 || fchdir(scratch.get()) != 0 ||
      (absolute && (chroot(".") != 0 || fchdir(directory) != 0))) {
    return ErrnoError("cannot enter a scratch filesystem");
  }
  const std::string source = call.source.substr(0, call.source.find_last_not_of('/') + 1);
  std::error_code reported_by_mknod;
  std::filesystem::create_directories(std::filesystem::path(source).parent_path(),
                                      reported_by_mknod);
  if (mknod(source.c_str(), S_IFBLK | 0600, device) != 0)
    return ErrnoError("cannot name the loop device");
  if (::mount(source.c_str(), absolute ? "." : call.target.c_str(), call.type.c_str(), call.flags,
              call.data.c_str()) != 0) {
    return ErrnoError("cannot mount as " + call.type);
  }
  return {};
}

}  // namespace

Status MountOnDummyDevice(const MountCall& call, int directory) {
  ASSIGN_OR_RETURN(const UniqueFd loop, OpenLoopDevice());
  struct stat node {};
  if (fstat(loop.get(), &node) != 0) return ErrnoError("cannot examine the loop device");
  const auto on_own_thread = [&](const MountCall& named) {
    return std::async(std::launch::async, MountByName, named, directory, node.st_rdev).get();
  };
  if (on_own_thread(call).ok()) return {};
  // Some sources, such as "/", cannot be the name of a device.
  MountCall renamed = call;
  renamed.source = "hotrapfs";
  return on_own_thread(renamed);
}

UniqueFd OpenDetachedFilesystem(const char* type) {
  const UniqueFd context(fsopen(type, FSOPEN_CLOEXEC));
  if (!context.valid() || fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0) != 0)
    return {};
  return UniqueFd(fsmount(context.get(), FSMOUNT_CLOEXEC, 0));
}

}  // namespace hotrapfs::mount
