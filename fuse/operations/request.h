#pragma once

#include <fuse_lowlevel.h>

#include <atomic>
#include <memory>
#include <span>

#include "base/status.h"
#include "fuse/loop/request_loop.h"
#include "fuse/operations/caller_watch.h"
#include "fuse/operations/kernel_cache.h"
#include "fuse/protocol/control.h"
#include "fuse/protocol/message.h"
#include "fuse/protocol/slow_readers.h"
#include "fuse/rings/ring_entry.h"
#include "objstore/store.h"

namespace hotrapfs::fuse {

// The mount options that the kernel leaves partly to us. A remount may change them.
struct SyncMode {
  std::atomic<bool> names = false;   // dirsync or sync
  std::atomic<bool> inodes = false;  // sync; the kernel does it only for write(2)
};

// What the handlers of one mount share.
struct Filesystem {
  objstore::Store& store;
  const ControlHandler& control;
  const RequestLoop& loop;
  KernelCache& kernel_cache;
  const SyncMode& sync_mode;
  SlowReaders& slow_readers;
};

// The request that a thread is answering. Call exactly one Reply method. They return success, so
// that a handler can end with one, even if the caller has gone and the reply was dropped.
class Request {
 public:
  // `ring_reply` is null if the request came through the device. If not, replying ends `bytes`.
  Request(const Filesystem& filesystem, std::span<char> bytes, RingReply* ring_reply)
      : filesystem_(filesystem),
        bytes_(bytes),
        message_(InspectRequest(bytes)),
        ring_reply_(ring_reply) {
    current_ = this;
  }
  ~Request() { current_ = nullptr; }
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;

  // libfuse's callbacks have no per-request user pointer, so a thread-local variable stands in.
  static Request* current() { return current_; }
  void set_handle(fuse_req_t handle) { handle_ = handle; }

  fuse_req_t handle() const { return handle_; }
  std::span<const char> bytes() const { return bytes_; }
  const Message& message() const { return message_; }
  RingReply* ring_reply() const { return ring_reply_; }
  const fuse_ctx& caller() const { return *fuse_req_ctx(handle_); }
  objstore::Creator creator() const { return {caller().uid, caller().gid, caller().umask}; }
  const Filesystem& filesystem() const { return filesystem_; }
  objstore::Store& store() const { return filesystem_.store; }
  KernelCache& kernel_cache() const { return filesystem_.kernel_cache; }
  // A buffer for the reply, not zeroed. On a ring it replaces the names and data in the request.
  // Otherwise it comes from the heap, so that all threads reuse the same pages. Buffers per thread
  // cut deep read-ahead to a quarter of its speed, by page faults.
  std::span<char> Scratch(size_t size) {
    if (ring_reply_ != nullptr && size <= kMaxBodyBytes) return ring_reply_->UseBody(size);
    scratch_ = std::make_unique_for_overwrite<char[]>(size);
    return {scratch_.get(), size};
  }

  // Return the outcome of a change to `directory`. On a dirsync mount, they first make it durable.
  Status NamesChanged(objstore::InodeId directory, const Status& outcome);
  Result<objstore::Attributes> NameAdded(objstore::InodeId directory,
                                         Result<objstore::Attributes> outcome);
  // The same for a change to an inode's contents or attributes, on a sync mount.
  Status InodeChanged(objstore::InodeId id, const Status& outcome);

  // Replies to a success. A failure is returned, for Serve to reply to.
  Status ReplyIfOk(const Status& status);
  Status ReplyBytes(std::span<const char> bytes);
  Status ReplyAttributes(const objstore::Attributes& attributes);
  Status ReplyStatx(const objstore::Attributes& attributes);
  // These pass a reference to the inode to the kernel, and release it if the reply fails.
  Status ReplyEntry(const Result<objstore::Attributes>& found, bool cached = true);
  Status ReplyCreated(const objstore::Attributes& attributes, const fuse_file_info& file);
  Status ReplyMissingEntry();
  // The one place where failures become errnos.
  void ReplyFailure(const Status& failure);

 private:
  static inline thread_local Request* current_ = nullptr;

  const Filesystem& filesystem_;
  const std::span<const char> bytes_;
  const Message message_;
  RingReply* const ring_reply_;
  std::unique_ptr<char[]> scratch_;
  fuse_req_t handle_ = nullptr;
};

// An inode as the kernel is told of it.
fuse_entry_param ToEntry(const objstore::Attributes& attributes);

// Serve<Handler> is the libfuse callback for `Status Handler(Request&, arguments...)`, which either
// replies or fails.
template <auto Handler, typename... Arguments>
void Serve(fuse_req_t handle, Arguments... arguments) {
  Request& request = *Request::current();
  request.set_handle(handle);
  CallerWatch watch(handle, request.message(), /*on_ring=*/request.ring_reply() != nullptr);
  if (const Status status = Handler(request, arguments...); !status.ok()) {
    request.ReplyFailure(status);
  }
}

// An inode number as a handler's parameter.
struct Node {
  Node(fuse_ino_t number) : id{number} {}            // NOLINT: converts on purpose
  operator objstore::InodeId() const { return id; }  // NOLINT: converts on purpose

  objstore::InodeId id;
};

}  // namespace hotrapfs::fuse
