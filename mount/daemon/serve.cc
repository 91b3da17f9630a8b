#include "mount/daemon/serve.h"

#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "base/log.h"
#include "base/text.h"
#include "fuse/session.h"
#include "mount/control/dirty_pages.h"
#include "mount/control/server.h"
#include "mount/daemon/close_status.h"
#include "mount/daemon/store_access.h"
#include "mount/daemon/watchdog.h"

namespace hotrapfs::mount {
namespace {

sigset_t StopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    const bool under_nohup = signal == SIGHUP && action.sa_handler == SIG_IGN;
    if (!under_nohup) sigaddset(&signals, signal);
  }
  return signals;
}

// Takes the stop signals on a thread of its own, where `stop` is free to lock and to wait.
class SignalWatcher {
 public:
  explicit SignalWatcher(std::function<void()> stop)
      : thread_([this, stop = std::move(stop)] {
          pthread_setname_np(pthread_self(), "signals");
          const sigset_t signals = StopSignals();
          int signal = 0;
          sigwait(&signals, &signal);
          if (dismissed_) return;
          log::Info("unmounting on SIG{}", sigabbrev_np(signal));
          stop();
        }) {}

  ~SignalWatcher() {
    dismissed_ = true;
    pthread_kill(thread_.native_handle(), SIGINT);
  }

 private:
  std::atomic<bool> dismissed_ = false;
  std::jthread thread_;
};

Result<std::unique_ptr<objstore::Store>> OpenStore(objstore::StoreOptions options) {
  std::unique_ptr<objstore::Store> store;
  RETURN_IF_ERROR(OpenWhenFree(options.engine, [&](const tiering::Options& engine) -> Status {
    options.engine = engine;
    ASSIGN_OR_RETURN(store, objstore::Store::Open(options));
    return {};
  }));
  return store;
}

std::string Announcement(const MountPlan& plan, const objstore::Store& store) {
  const tiering::Stats stats = store.stats().engine;
  return fmt::format("mounted {}{}: fast_size {}, cache_size {}, safepoint_interval {}",
                     Quoted(plan.mount.mountpoint), store.read_only() ? " read-only" : "",
                     FormatBytes(stats.fast.size_bytes), FormatBytes(stats.cache.size_bytes),
                     FormatDuration(plan.store.engine.safepoint_interval));
}

// The parts of a daemon that exist for as long as its store is open.
struct Daemon {
  const MountPlan& plan;
  Watchdog& watchdog;
  const CloseStatusWriter& close_status;
  objstore::Store& store;
  KernelMount mount;
  std::unique_ptr<fuse::Session> session;  // after `mount`, which detaches only a dead mount
};

// Mounts, and serves until it is time to close the store. Nothing uses the store afterwards.
Status ServeStore(Daemon& daemon, const std::function<void(const std::string&)>& ready) {
  const MountPlan& plan = daemon.plan;
  // The session calls these only while it serves.
  std::optional<Remounter> remounter;
  std::optional<ControlServer> control;
  fuse::SessionOptions options{
      .control = [&](const fuse::ControlCall& call) { return control->Handle(call); },
      .on_ready = [&] { ready(Announcement(plan, daemon.store)); },
      .on_change_while_read_only = [&] { remounter->FollowKernelOrLog(); }};
  ASSIGN_OR_RETURN(daemon.session,
                   daemon.mount.Mount(daemon.store, plan.mount, std::move(options)));
  fuse::Session& session = *daemon.session;
  RETURN_IF_ERROR(
      daemon.watchdog.Watch({daemon.mount.id(), daemon.mount.marker_id(), plan.auto_unmount}));
  remounter.emplace(daemon.store, session,
                    Remounter::Options{plan.store, plan.settings, daemon.mount.id(),
                                       daemon.mount.marker().get()});
  RETURN_IF_ERROR(remounter->Start());
  const tiering::Options& engine = plan.store.engine;
  control.emplace(daemon.store, session, *remounter, daemon.mount.id(),
                  MountInfo{plan.mount.mountpoint, engine.fast_directory, engine.slow_directory,
                            engine.safepoint_interval, std::chrono::system_clock::now()},
                  daemon.close_status.address());
  Status served;
  Status collected;
  {
    const SignalWatcher watcher([&] {
      control->Shutdown();
      collected = remounter->UseStore(
          [&] { return CollectDirtyPages(daemon.mount.id(), session, daemon.store); });
      session.Stop();
    });
    served = session.Serve();
  }
  served.Update(collected);
  return served;
}

}  // namespace

Status Serve(const MountPlan& plan, const std::function<void(const std::string&)>& ready) {
  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  ASSIGN_OR_RETURN(const std::unique_ptr<Watchdog> watchdog, Watchdog::Start());
  ASSIGN_OR_RETURN(const CloseStatusWriter close_status, CloseStatusWriter::Create());
  ASSIGN_OR_RETURN(const std::unique_ptr<objstore::Store> store, OpenStore(plan.store));
  Daemon daemon{plan, *watchdog, close_status, *store};
  Status status = ServeStore(daemon, ready);
  close_status.BeginClosing();
  // umount(2) of a fuseblk mount waits until the session is destroyed, and so for all of this.
  status.Update(store->Close());
  daemon.mount.RemoveExposedMarker();
  if (status.ok()) log::Info("unmounted {}; the store is closed", Quoted(plan.mount.mountpoint));
  close_status.EndClosing(status);
  return status;
}

}  // namespace hotrapfs::mount
