#include "mount/daemon/watchdog.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <array>
#include <chrono>
#include <csignal>

#include "mount/daemon/daemon.h"
#include "mount/system/block_mount.h"
#include "mount/system/detach.h"

namespace hotrapfs::mount {
namespace {

// Scripts often run umount straight after kill, and it would fail as busy if it met our own
// unmount. This is more than they need to get there, and less than they usually sleep.
constexpr auto kTimeForUsersUmount = std::chrono::milliseconds(40);

bool IsInTable(MountId id) {
  const Result<MountTable> table = ReadMountTable();
  return table.ok() && FindMount(*table, id) != nullptr;
}

// Writing to this file aborts the connection, or does nothing if that has ended. Root uses a
// fusectl of its own, since the system's may be missing, and should not be kept busy.
UniqueFd OpenAbortFile(dev_t device) {
  UniqueFd connections = OpenDetachedFilesystem("fusectl");
  if (!connections.valid())
    connections = UniqueFd(open("/sys/fs/fuse/connections", O_PATH | O_CLOEXEC));
  constexpr int kKernelMinorBits = 20;
  const std::string name =
      fmt::format("{}/abort", major(device) << kKernelMinorBits | minor(device));
  return UniqueFd(openat(connections.get(), name.c_str(), O_WRONLY | O_CLOEXEC));
}

// Becomes readable when the daemon's main thread exits. A pidfd or a pipe would wait for all of
// them.
UniqueFd WatchParent() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGUSR1);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  prctl(PR_SET_PDEATHSIG, SIGUSR1);
  return UniqueFd(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
}

bool HasDied(const UniqueFd& parent_signals, pid_t daemon) {
  signalfd_siginfo signal{};
  // Somebody else may have sent the signal.
  return read(parent_signals.get(), &signal, sizeof(signal)) > 0 &&
         static_cast<pid_t>(signal.ssi_pid) == daemon;
}

void RunWatchdog(const UniqueFd& socket, pid_t daemon) {
  const UniqueFd parent = WatchParent();
  // Not "hotrapfs", so that killing the daemon by name spares this process.
  prctl(PR_SET_NAME, "fuse-watchdog");
  CloseDescriptorsExcept({socket.get(), parent.get()});
  LeaveTerminal();
  Watchdog::Orders orders;
  if (recv(socket.get(), &orders, sizeof(orders), 0) != sizeof(orders)) return;
  const UniqueFd abort_file = OpenAbortFile(orders.mount.device);
  const UniqueFd table = WatchMountTable();
  const bool watching = parent.valid() && table.valid();
  if (send(socket.get(), &watching, sizeof(watching), MSG_NOSIGNAL) < 0 || !watching) return;

  const bool has_marker = orders.marker.number >= 0;
  bool marker_is_left = has_marker;
  std::array<pollfd, 2> events = {{{table.get(), POLLPRI}, {parent.get(), POLLIN}}};
  while (!HasDied(parent, daemon)) {
    marker_is_left = marker_is_left && !DetachIfDead(orders.marker) && IsInTable(orders.marker);
    if (!marker_is_left) events[0].fd = -1;
    poll(events.data(), events.size(), -1);
  }

  if (abort_file.valid()) dprintf(abort_file.get(), "1");
  if (orders.auto_unmount) {
    DetachIfDead(orders.mount);
  } else if (has_marker) {
    // Unless it is unmounted first, the dead mount is removed and the marker stands for it. One
    // umount then clears the mount point.
    const auto deadline = std::chrono::steady_clock::now() + kTimeForUsersUmount;
    while (IsInTable(orders.mount) && std::chrono::steady_clock::now() < deadline)
      poll(events.data(), 1, kTimeForUsersUmount.count());
    if (DetachIfDead(orders.mount)) return;
  }

  // Another mount may cover the marker for a long time yet. SIGTERM may now end the wait.
  sigset_t none;
  sigemptyset(&none);
  std::signal(SIGUSR1, SIG_IGN);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  while (marker_is_left && !DetachIfDead(orders.marker) && IsInTable(orders.marker))
    poll(events.data(), 1, -1);
}

}  // namespace

Result<std::unique_ptr<Watchdog>> Watchdog::Start() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return ErrnoError("cannot make a socket");
  UniqueFd ours(ends[0]);
  const UniqueFd theirs(ends[1]);
  const pid_t daemon = getpid();
  const pid_t child = fork();
  if (child < 0) return ErrnoError("cannot start the watchdog");
  if (child == 0) {
    RunWatchdog(theirs, daemon);
    _exit(EXIT_SUCCESS);
  }
  return std::unique_ptr<Watchdog>(new Watchdog(child, std::move(ours)));
}

Watchdog::~Watchdog() {
  if (IsInTable(marker_)) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

Status Watchdog::Watch(const Orders& orders) {
  marker_ = orders.marker;
  bool watching = false;
  if (send(socket_.get(), &orders, sizeof(orders), MSG_NOSIGNAL) < 0 ||
      recv(socket_.get(), &watching, sizeof(watching), 0) < 0 || !watching) {
    return Status(ECHILD, "the watchdog process could not start");
  }
  return {};
}

}  // namespace hotrapfs::mount
