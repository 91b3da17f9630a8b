#include "mount/system/detach.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <climits>

#include "base/text.h"
#include "base/unique_fd.h"

namespace hotrapfs::mount {
namespace {

Status RunFusermount(const std::string& path, bool lazily) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  const UniqueFd reader(ends[0]);
  UniqueFd writer(ends[1]);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, writer.get(), STDERR_FILENO);
  std::array<const char*, 5> words = {"fusermount3", lazily ? "-uz" : "-u", "--", path.c_str()};
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, words[0], &actions, nullptr, const_cast<char**>(words.data()), environ);
  posix_spawn_file_actions_destroy(&actions);
  writer = UniqueFd();
  if (error != 0) return Status(error).In("cannot run fusermount3, of the package fuse3");

  int end = 0;
  waitpid(child, &end, 0);
  if (end == 0) return {};
  std::string said(PIPE_BUF, '\0');
  said.resize(std::max<ssize_t>(read(reader.get(), said.data(), said.size()), 0));
  if (said.ends_with('\n')) said.pop_back();
  return Status(said.ends_with(Status(EBUSY).message()) ? EBUSY : EPERM, Escaped(said));
}

}  // namespace

Status Detach(const std::string& path, bool lazily) {
  if (umount2(path.c_str(), UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0) return {};
  return errno == EPERM ? RunFusermount(path, lazily) : Status(errno);
}

bool MeansNoDaemon(int error) {
  return error == ENOTCONN || error == ECONNABORTED ||
         error == ECANCELED;  // the last over io_uring
}

bool IsDeadMount(const std::string& path) {
  struct statvfs space {};  // unlike stat, this is never answered from a cache
  return statvfs(path.c_str(), &space) != 0 && MeansNoDaemon(errno);
}

bool DetachIfDead(MountId id) {
  const Result<MountTable> table = ReadMountTable();
  const MountEntry* const mount = table.ok() ? FindMount(*table, id) : nullptr;
  if (mount == nullptr || !mount->is_hotrapfs() || MountAt(*table, mount->path) != mount)
    return false;
  // Through a descriptor, so that if another process unmounts it first, this fails instead of
  // unmounting what lay beneath.
  const UniqueFd root(open(mount->path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  const std::string same_root = fmt::format("/proc/self/fd/{}", root.get());
  struct statx found {};
  if (statx(root.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &found) != 0 ||
      makedev(found.stx_dev_major, found.stx_dev_minor) != id.device || !IsDeadMount(same_root)) {
    return false;
  }
  if (umount2(same_root.c_str(), MNT_DETACH) == 0) return true;
  return errno == EPERM && RunFusermount(mount->path, true).ok();
}

}  // namespace hotrapfs::mount
