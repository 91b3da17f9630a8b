#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "fuse/protocol/control.h"
#include "fuse/protocol/slow_readers.h"

namespace hotrapfs::objstore {
class Store;
}

namespace hotrapfs::fuse {

struct SessionOptions {
  std::string mountpoint;  // absolute
  std::string source;      // the first column of /proc/mounts; any bytes
  // One option each, for libfuse and the kernel: "ro", "allow_other", "nosuid". The session adds
  // default_permissions and the subtype.
  std::vector<std::string> mount_options;
  // Whether to serve requests from rings, if the kernel offers FUSE over io_uring.
  bool rings = true;
  // Whether write(2) only fills the page cache, from which the kernel writes later.
  bool writeback_cache = false;
  ControlHandler control;  // if empty, the control ioctl is ENOTTY too
  // Called once, on a serving thread, when the kernel's INIT has been answered.
  std::function<void()> on_ready;
  // An open /dev/fuse that the caller has mounted at `mountpoint`, and will also detach. The
  // session uses a duplicate. With -1, libfuse mounts.
  int device = -1;
  // Called before a request that would change a read-only store, which shows that the kernel has
  // remounted it for writing. It may call RunAlone.
  std::function<void()> on_change_while_read_only;
};

struct RequestCount {
  std::string_view operation;  // "lookup", "readdirplus"; static storage
  uint64_t count;
};

// One mount of a store. Thread-safe.
class Session {
 public:
  // Requests wait in the kernel until Serve is called. `store` must outlive the session.
  static Result<std::unique_ptr<Session>> Mount(objstore::Store& store, SessionOptions options);

  // Ends the connection, and detaches a mount that libfuse made. Serve must not be running. On a
  // fuseblk mount, umount(2) returns only now, so close the store first.
  virtual ~Session() = default;

  // Returns once the filesystem is unmounted or Stop is called, and every request that was taken
  // has been answered. Call it once. Its threads inherit the caller's signal mask.
  virtual Status Serve() = 0;
  // Safe in a signal handler, and before Serve.
  virtual void Stop() = 0;

  // Every operation that the kernel can send, always in the same order.
  virtual std::vector<RequestCount> requests() const = 0;
  // Whether requests arrive on rings, rather than through the device.
  virtual bool uses_rings() const = 0;
  virtual const SlowReaders& slow_readers() const = 0;

  // Tell the kernel of changes that were made to the store behind its back. It is no failure if it
  // has nothing cached. Both wait for kernel locks that other requests may hold, so call them with
  // no lock of the store held, from a control handler or a thread that serves no request.
  //
  // Forgets what `name` leads to, or that it is missing.
  virtual Status InvalidateEntry(uint64_t directory, std::string_view name) = 0;
  // Forgets attributes, ACLs, and content or listing.
  virtual Status InvalidateInode(uint64_t inode) = 0;

  // Waits until the store has every page of a mapping that the kernel has begun to write back, as
  // it does at munmap and syncfs. Call it from the same threads as the two above.
  virtual void AwaitWriteback() = 0;
  // How many WRITEs of such pages have been answered, and how many of those the store refused.
  virtual uint64_t writebacks() const = 0;
  virtual uint64_t failed_writebacks() const = 0;

  // Changes the mount options of these names, as far as they are ours to carry out.
  virtual void SetSyncMode(bool sync, bool dirsync) = 0;
  // Runs `work` while no request is being handled. Call it from no handler, and from one thread at
  // a time.
  virtual void RunAlone(absl::FunctionRef<void()> work) = 0;
};

}  // namespace hotrapfs::fuse
