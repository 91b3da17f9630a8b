#include "mount/control/dirty_pages.h"

#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <chrono>

#include "mount/system/process_handle.h"

namespace hotrapfs::mount {
namespace {

// If the session fails meanwhile, the child gets no answer until the daemon goes on to exit.
constexpr auto kSyncfsLimit = std::chrono::seconds(30);
// syncfs skips pages once too many WRITEs are queued. The kernel sets that limit for an ordinary
// user by the size of memory, and it is above this even with 256 MiB. So a round with fewer skipped
// none.
constexpr uint64_t kWritesOfAFullRound = 64;
// A program that keeps changing its pages must not keep the rounds going for ever.
constexpr int kMaxSyncfsRounds = 32;

// In another process, since a daemon that was killed while it waited for its own answer could not
// exit.
bool RunSyncfs(MountId id) {
  const Result<MountTable> table = ReadMountTable();
  const MountEntry* const mount = table.ok() ? FindMount(*table, id) : nullptr;
  if (mount == nullptr || MountAt(*table, mount->path) != mount) return false;
  std::array<const char*, 4> words = {"sync", "-f", mount->path.c_str()};
  pid_t child = 0;
  int end = -1;
  if (posix_spawnp(&child, words[0], nullptr, nullptr, const_cast<char**>(words.data()), environ) ==
          0 &&
      ProcessHandle(child).Exited(kSyncfsLimit)) {
    waitpid(child, &end, 0);
  }
  return end == 0;
}

// Returns whether every page that was dirty at the start has been written.
bool WriteBackInBulk(MountId mount, fuse::Session& session) {
  for (int round = 0; round < kMaxSyncfsRounds; ++round) {
    const uint64_t before = session.writebacks();
    if (!RunSyncfs(mount)) return false;
    session.AwaitWriteback();
    if (session.writebacks() - before < kWritesOfAFullRound) return true;
  }
  return false;
}

}  // namespace

Status CollectDirtyPages(MountId mount, fuse::Session& session, const objstore::Store& store) {
  const uint64_t failed_before = session.failed_writebacks();
  Status status;
  if (!WriteBackInBulk(mount, session)) {
    // This needs no path, so it works after `umount -l` too. But it writes one page at a time, and
    // empties the page cache.
    for (const objstore::InodeId id : store.HeldInodes())
      status.Update(session.InvalidateInode(Number(id)));
    session.AwaitWriteback();
  }
  if (session.failed_writebacks() != failed_before)
    status.Update(Status(EIO, "the store refused them"));
  return status.In("changes in the kernel's cache, such as those made through mmap, are lost");
}

}  // namespace hotrapfs::mount
