#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <thread>

#include "base/mutex.h"
#include "base/status.h"
#include "base/unique_fd.h"
#include "fuse/session.h"
#include "mount/options/mount_options.h"
#include "mount/system/mount_table.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// The daemon's part of `mount -o remount`. Thread-safe.
//
// The kernel changes a mount's flags without telling the daemon, and mount(8) does not always run
// our helper. So the kernel's table is the authority on flags, and a thread follows it. Between ro
// and rw, and for a new fast_size, the store is closed and opened again.
class Remounter {
 public:
  struct Options {
    objstore::StoreOptions store;  // with which it was opened
    Settings settings;
    MountId mount;
    int marker = -1;  // the root of a mount that is to show the same flags, if there is one
  };

  // `store` and `session` must outlive it.
  Remounter(objstore::Store& store, fuse::Session& session, Options options);
  ~Remounter();

  // Starts following the kernel's table. Call it once, before any other method.
  Status Start();

  // Applies `option_list`, as it follows -o, and catches up with the kernel's flags.
  Status Remount(const std::string& option_list);
  // Only catches up. Returns whether it is worth trying again.
  bool FollowKernelOrLog();

  // Runs `work`, during which the store is not reopened. Anything but a request's handler has to
  // use the store through this.
  Status UseStore(absl::FunctionRef<Status()> work);

  // It takes no lock, so a request's handler may call it.
  std::chrono::milliseconds safepoint_interval() const { return safepoint_interval_; }

 private:
  void WatchTable(const UniqueFd& table);
  // The last known flags if the mount is no longer in the table.
  uint64_t ReadKernelFlags() REQUIRES(mutex_);
  Status ApplySettings(const MountOptions& wanted) REQUIRES(mutex_);
  Status SetFastSize(const Size& size, const std::string& typed) REQUIRES(mutex_);
  Status FollowKernel() REQUIRES(mutex_);
  Status SetReadOnly(bool read_only) REQUIRES(mutex_);
  Status Reopen(objstore::StoreOptions options, bool read_only) REQUIRES(mutex_);

  objstore::Store& store_;
  fuse::Session& session_;
  UniqueFd stop_event_;
  std::thread thread_;
  std::atomic<std::chrono::milliseconds> safepoint_interval_;

  Mutex mutex_;
  Options options_ GUARDED_BY(mutex_);
  uint64_t flags_ GUARDED_BY(mutex_) = 0;  // the kernel's, when they were last applied
  // The kernel ignores this flag in a remount, but it is ours to carry out anyway.
  bool dirsync_added_ GUARDED_BY(mutex_) = false;
  // A fast_size that was asked for while the store was read-only. The next rw tries it. If that
  // fails, it is given up once the kernel is back at ro, so that no second attempt does without it.
  struct DeferredSize {
    uint64_t bytes = 0;
    bool failed = false;
  };
  std::optional<DeferredSize> deferred_size_ GUARDED_BY(mutex_);
  int store_users_ GUARDED_BY(mutex_) = 0;
};

}  // namespace hotrapfs::mount
