#include "mount/control/remounter.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mount.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "base/log.h"
#include "base/text.h"
#include "mount/system/mount_flags.h"

namespace hotrapfs::mount {
namespace {

// How often the store is tried again, while a command keeps it from being reopened.
constexpr int kBusyRetryMilliseconds = 1000;

}  // namespace

Remounter::Remounter(objstore::Store& store, fuse::Session& session, Options options)
    : store_(store),
      session_(session),
      safepoint_interval_(options.store.engine.safepoint_interval),
      options_(std::move(options)) {}

Remounter::~Remounter() {
  if (!thread_.joinable()) return;
  eventfd_write(stop_event_.get(), 1);
  thread_.join();
}

Status Remounter::Start() {
  UniqueFd table = WatchMountTable();
  stop_event_ = UniqueFd(eventfd(0, EFD_CLOEXEC));
  if (!table.valid() || !stop_event_.valid()) return ErrnoError("cannot watch the table of mounts");
  const MutexLock lock(mutex_);
  flags_ = ReadKernelFlags();
  thread_ = std::thread([this, table = std::move(table)] { WatchTable(table); });
  return {};
}

void Remounter::WatchTable(const UniqueFd& table) {
  pthread_setname_np(pthread_self(), "remounts");
  std::array<pollfd, 2> events = {{{table.get(), POLLPRI}, {stop_event_.get(), POLLIN}}};
  for (bool retry = false;; retry = FollowKernelOrLog()) {
    poll(events.data(), events.size(), retry ? kBusyRetryMilliseconds : -1);
    if (events[1].revents != 0) return;
  }
}

Status Remounter::Remount(const std::string& option_list) {
  ASSIGN_OR_RETURN(const MountOptions wanted, ParseMountOptions({option_list}, true));
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(ApplySettings(wanted));
  if ((ToMountFlags(wanted.kernel) & MS_DIRSYNC) != 0) dirsync_added_ = true;
  return FollowKernel();
}

// mount(8) repeats the options in fstab, so any setting may be named if it does not change.
Status Remounter::ApplySettings(const MountOptions& wanted) {
  for (const auto& [name, value] : wanted.settings) {
    if (name == "fast_size" || name == "safepoint_interval") continue;
    const auto current = options_.settings.find(name);
    if (current == options_.settings.end() || current->second != value) {
      return Error(EINVAL, "a remount cannot change {}; unmount, and mount with the new options",
                   name);
    }
  }
  if (wanted.fast_size) {
    RETURN_IF_ERROR(SetFastSize(*wanted.fast_size, wanted.settings.at("fast_size")));
  }
  const std::chrono::milliseconds interval = wanted.store.engine.safepoint_interval;
  if (wanted.settings.contains("safepoint_interval") && interval != safepoint_interval()) {
    safepoint_interval_ = options_.store.engine.safepoint_interval = interval;
    store_.SetSafepointInterval(interval);
    log::Info("safepoint_interval is now {}", FormatDuration(interval));
  }
  return {};
}

Status Remounter::SetFastSize(const Size& size, const std::string& typed) {
  deferred_size_.reset();
  // A percentage that is only repeated must not follow a disk whose size drifts.
  if (options_.settings["fast_size"] == typed) return {};
  const std::string& directory = options_.store.engine.fast_directory;
  std::error_code error;
  const uint64_t disk_bytes = std::filesystem::space(directory, error).capacity;
  if (error) return Status(error.value()).In("the fast directory " + Quoted(directory));
  ASSIGN_OR_RETURN(const uint64_t bytes, ChooseFastSize(size, disk_bytes));
  if (store_.read_only()) {
    deferred_size_ = DeferredSize{bytes};
    options_.settings.erase("fast_size");
    return {};
  }
  if (bytes != store_.stats().engine.fast.size_bytes) {
    objstore::StoreOptions options = options_.store;
    options.engine.fast_size_bytes = bytes;
    RETURN_IF_ERROR(Reopen(options, /*read_only=*/false));
  }
  options_.settings["fast_size"] = typed;
  return {};
}

bool Remounter::FollowKernelOrLog() {
  const MutexLock lock(mutex_);
  store_.NoteMountsChanged();
  const Status status = FollowKernel();
  if (status.code() == EBUSY && store_users_ > 0) return true;
  if (!status.ok()) log::Error("cannot follow a remount: {}", status.message());
  return false;
}

Status Remounter::UseStore(absl::FunctionRef<Status()> work) {
  MutexLock lock(mutex_);
  ++store_users_;
  lock.Unlock();
  Status status = work();
  lock.Lock();
  --store_users_;
  return status;
}

uint64_t Remounter::ReadKernelFlags() {
  const Result<MountTable> table = ReadMountTable();
  const MountEntry* const mount = table.ok() ? FindMount(*table, options_.mount) : nullptr;
  return mount != nullptr ? FlagsOf(*mount) : flags_;
}

Status Remounter::FollowKernel() {
  const uint64_t flags = ReadKernelFlags();
  const auto has = [flags](uint64_t flag) { return (flags & flag) != 0; };
  session_.SetSyncMode(has(MS_SYNCHRONOUS), has(MS_DIRSYNC) || dirsync_added_);
  if (flags != flags_) {
    flags_ = flags;
    options_.store.record_atime = !has(MS_NOATIME);
    options_.store.record_directory_atime = !has(MS_NODIRATIME);
    store_.SetAccessTimes(options_.store.record_atime, options_.store.record_directory_atime);
    if (options_.marker >= 0) {  // only for show, so a failure does not matter
      ::mount(nullptr, fmt::format("/proc/self/fd/{}", options_.marker).c_str(), nullptr,
              MS_REMOUNT | flags, nullptr);
    }
  }
  if (has(MS_RDONLY) && deferred_size_ && deferred_size_->failed) deferred_size_.reset();
  if (store_.degraded() && options_.store.engine.mode != tiering::OpenMode::kSalvage) {
    // The slow disk failed during a remount. Mounting it again brings this call about.
    const std::string label = options_.store.engine.slow_directory + "/label";
    if (std::ifstream(label).get() == EOF) return Status(EIO, "the slow disk is still away");
    return SetReadOnly(has(MS_RDONLY));
  }
  return has(MS_RDONLY) == store_.read_only() ? Status() : SetReadOnly(has(MS_RDONLY));
}

Status Remounter::SetReadOnly(bool read_only) {
  if (options_.store.engine.mode == tiering::OpenMode::kSalvage) {
    return Status(EROFS,
                  "a degraded mount cannot be written; unmount, and run 'hotrapfs check --repair'");
  }
  objstore::StoreOptions options = options_.store;
  if (read_only || !deferred_size_) return Reopen(options, read_only);
  options.engine.fast_size_bytes = deferred_size_->bytes;
  Status status = Reopen(options, read_only);
  if (status.ok()) {
    deferred_size_.reset();
  } else {
    deferred_size_->failed = true;
  }
  return status;
}

Status Remounter::Reopen(objstore::StoreOptions options, bool read_only) {
  if (store_users_ > 0) {
    return Status(EBUSY,
                  "another hotrapfs command is running on this mount; wait for it, and try again");
  }
  if (read_only) session_.AwaitWriteback();
  options.engine.mode = read_only ? tiering::OpenMode::kReadOnly : tiering::OpenMode::kExisting;
  Status status;
  session_.RunAlone([&] {
    mutex_.AssertHeld();
    // The kernel may have gone back to rw meanwhile, and have files open for writing.
    if (read_only && (ReadKernelFlags() & MS_RDONLY) == 0) return;
    status = store_.Reopen(options);
    if (store_.closed()) {
      // There is nothing left to serve from, or to save. The watchdog cleans up, as after a kill.
      log::Error("the store was closed for a remount, and cannot be opened: {}", status.message());
      std::_Exit(EXIT_FAILURE);
    }
    if (!status.ok()) return;
    options_.store = options;
    log::Info("remounted {}: fast_size {}", read_only ? "read-only" : "for writing",
              FormatBytes(store_.stats().engine.fast.size_bytes));
  });
  return status;
}

}  // namespace hotrapfs::mount
