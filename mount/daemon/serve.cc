#include "mount/daemon/serve.h"

#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "base/log.h"
#include "base/text.h"
#include "fuse/session.h"
#include "mount/control/server.h"
#include "mount/daemon/close_status.h"
#include "mount/daemon/store_access.h"
#include "mount/system/process_handle.h"

namespace hotrapfs::mount {
namespace {

constexpr auto kDirtyPagesWait = std::chrono::seconds(30);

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

// Has the kernel send the pages that were written through mmap. Another process asks for it: a
// daemon that was killed while it waited for its own answer could never exit.
void CollectDirtyPages(const std::string& mountpoint) {
  std::array<const char*, 4> words = {"sync", "--file-system", mountpoint.c_str()};
  pid_t child = 0;
  int end = -1;
  if (posix_spawnp(&child, words[0], nullptr, nullptr, const_cast<char**>(words.data()), environ) ==
          0 &&
      ProcessHandle(child).Exited(kDirtyPagesWait)) {
    waitpid(child, &end, 0);
  }
  if (end != 0) log::Warning("cannot flush the kernel's cache; writes through mmap may be lost");
}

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
                     Quoted(plan.mountpoint), store.read_only() ? " read-only" : "",
                     FormatBytes(stats.fast.size_bytes), FormatBytes(stats.cache.size_bytes),
                     FormatDuration(plan.store.engine.safepoint_interval));
}

// When this returns, the mount has gone and nothing uses the store.
Status ServeStore(const MountPlan& plan, objstore::Store& store,
                  const CloseStatusWriter& close_status,
                  const std::function<void(const std::string&)>& ready) {
  std::unique_ptr<fuse::Session> session;
  std::optional<ControlServer> control;  // the session calls it only while it serves
  fuse::SessionOptions options{
      .mountpoint = plan.mountpoint,
      .source = plan.source,
      .mount_options = plan.kernel_options,
      .control = [&](const fuse::ControlCall& call) { return control->Handle(call); },
      .on_ready = [&] { ready(Announcement(plan, store)); }};
  ASSIGN_OR_RETURN(session, fuse::Session::Mount(store, std::move(options)));
  const tiering::Options& engine = plan.store.engine;
  control.emplace(store, *session,
                  MountInfo{plan.mountpoint, engine.fast_directory, engine.slow_directory,
                            engine.safepoint_interval, std::chrono::system_clock::now()},
                  close_status.address());
  const SignalWatcher watcher([&] {
    control->Shutdown();
    CollectDirtyPages(plan.mountpoint);
    session->Stop();
  });
  Status served = session->Serve();
  close_status.BeginClosing();
  return served;
}

}  // namespace

Status Serve(const MountPlan& plan, const std::function<void(const std::string&)>& ready) {
  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  ASSIGN_OR_RETURN(const CloseStatusWriter close_status, CloseStatusWriter::Create());
  ASSIGN_OR_RETURN(const std::unique_ptr<objstore::Store> store, OpenStore(plan.store));
  Status status = ServeStore(plan, *store, close_status, ready);
  status.Update(store->Close());
  if (status.ok()) log::Info("unmounted {}; the store is closed", Quoted(plan.mountpoint));
  close_status.EndClosing(status);
  return status;
}

}  // namespace hotrapfs::mount
