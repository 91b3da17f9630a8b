#include "fuse/session.h"

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "base/blocking.h"
#include "base/counter.h"
#include "base/log.h"
#include "base/per_thread.h"
#include "fuse/connection.h"
#include "fuse/loop/request_gate.h"
#include "fuse/loop/request_loop.h"
#include "fuse/operations/kernel_cache.h"
#include "fuse/operations/request.h"
#include "fuse/rings/ring_server.h"

namespace hotrapfs::fuse {
namespace {

class MountedSession final : public Session {
 public:
  explicit MountedSession(SessionOptions options) : options_(std::move(options)) {}

  Status Mount(objstore::Store& store) {
    ASSIGN_OR_RETURN(connection_, Connection::Mount(options_));
    const auto dispatch = [this](std::span<char> bytes) { return Dispatch(bytes, nullptr); };
    ASSIGN_OR_RETURN(
        loop_, RequestLoop::Create(connection_->device(), dispatch, {.is_tracked = IsWriteback}));
    kernel_cache_.emplace(connection_->session(), *loop_, options_.writeback_cache);
    filesystem_.emplace(
        Filesystem{store, options_.control, *loop_, *kernel_cache_, sync_mode_, slow_readers_});
    SetSyncMode(HasOption("sync"), HasOption("dirsync"));
    return {};
  }

  Status Serve() override {
    const Status served = loop_->Run();
    rings_.reset();
    RETURN_IF_ERROR(served);
    // On older kernels, pages that munmap wrote back can still be queued behind DESTROY.
    if (unmounting_) loop_->Drain();
    return init_status_;
  }

  void Stop() override { loop_->Stop(); }

  std::vector<RequestCount> requests() const override {
    std::vector<RequestCount> counts;
    for (size_t operation = 0; operation < kOperationCount; ++operation) {
      const std::string_view name = OperationName(operation);
      if (name.empty()) continue;
      uint64_t count = 0;
      counts_.ForEach([&](const Counts& some) { count += some[operation].value(); });
      counts.push_back({name, count});
    }
    return counts;
  }

  bool uses_rings() const override { return uses_rings_; }
  const SlowReaders& slow_readers() const override { return slow_readers_; }

  Status InvalidateEntry(uint64_t directory, std::string_view name) override {
    return kernel_cache_->DropEntry(objstore::InodeId{directory}, name);
  }

  Status InvalidateInode(uint64_t inode) override {
    return kernel_cache_->DropInode(objstore::InodeId{inode});
  }

  void AwaitWriteback() override { kernel_cache_->AwaitWriteback(); }
  uint64_t writebacks() const override { return loop_->tracked_count(); }
  uint64_t failed_writebacks() const override { return kernel_cache_->failed_writebacks(); }

  void SetSyncMode(bool sync, bool dirsync) override {
    sync_mode_.names = sync || dirsync;
    sync_mode_.inodes = sync;
  }

  void RunAlone(absl::FunctionRef<void()> work) override { gate_.RunAlone(work); }

 private:
  using Counts = std::array<Counter, kOperationCount>;

  bool HasOption(std::string_view option) const {
    return std::count(options_.mount_options.begin(), options_.mount_options.end(), option) > 0;
  }

  Caller Dispatch(std::span<char> bytes, RingReply* ring_reply) {
    Request request(*filesystem_, bytes, ring_reply);
    counts_.mine()[request.message().operation].Add();
    if (request.message().is_destroy()) {
      // It gets no reply, so umount(2) waits until the device is closed.
      unmounting_ = true;
      if (ring_reply != nullptr) AwaitWriteback();  // as Serve does for the device
      Stop();
    } else {
      Handle(request.message(), bytes);
    }
    return request.message().caller;
  }

  void Handle(const Message& message, std::span<char> bytes) {
    const auto process = [&] {
      const fuse_buf buffer{.size = bytes.size(), .mem = bytes.data()};
      if (message.is_init() && options_.rings && OffersRings(bytes)) PrepareRings();
      fuse_session_process_buf(connection_->session(), &buffer);
      if (message.is_init()) OnInitAnswered();
    };
    bool remounted = false;
    gate_.Pass([&] {
      remounted = filesystem_->store.read_only() && message.is_change() &&
                  options_.on_change_while_read_only;
      if (!remounted) process();
    });
    if (!remounted) return;
    AboutToBlock();
    options_.on_change_while_read_only();
    gate_.Pass(process);
  }

  void PrepareRings() {
    AboutToBlock();
    Result<std::unique_ptr<RingServer>> rings = RingServer::Create(
        {.device = connection_->device(),
         .handler = [this](std::span<char> bytes, RingReply& reply) { Dispatch(bytes, &reply); },
         .tracker = loop_->tracker()});
    if (!rings.ok()) return DoWithoutRings(rings.status());
    rings_ = std::move(*rings);
    connection_->AcceptRings();
  }

  void RegisterRings() {
    // After a failure the kernel goes back to the device. The rings stay, as they may have a
    // request.
    const Status registered = rings_->Register();
    uses_rings_ = registered.ok();
    if (!registered.ok()) DoWithoutRings(registered);
  }

  static void DoWithoutRings(const Status& reason) {
    log::Warning("{}; requests will come through /dev/fuse", reason.message());
  }

  void OnInitAnswered() {
    init_status_ = connection_->FinishInit();
    if (init_status_.ok() && rings_ != nullptr) RegisterRings();
    if (!init_status_.ok()) {
      Stop();
    } else if (options_.on_ready) {
      options_.on_ready();
    }
  }

  const SessionOptions options_;
  std::unique_ptr<Connection> connection_;
  std::unique_ptr<RequestLoop> loop_;
  std::unique_ptr<RingServer> rings_;
  std::atomic<bool> uses_rings_ = false;
  std::optional<KernelCache> kernel_cache_;
  std::optional<Filesystem> filesystem_;
  SyncMode sync_mode_;
  SlowReaders slow_readers_{Clock::System()};
  RequestGate gate_;
  std::atomic<bool> unmounting_ = false;
  PerThread<Counts> counts_;
  Status init_status_;
};

}  // namespace

Result<std::unique_ptr<Session>> Session::Mount(objstore::Store& store, SessionOptions options) {
  auto session = std::make_unique<MountedSession>(std::move(options));
  RETURN_IF_ERROR(session->Mount(store));
  return std::unique_ptr<Session>(std::move(session));
}

}  // namespace hotrapfs::fuse
