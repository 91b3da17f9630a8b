#pragma once

#include <fuse_lowlevel.h>

#include <memory>
#include <span>

#include "base/status.h"
#include "fuse/control.h"
#include "fuse/kernel_cache.h"
#include "fuse/message.h"
#include "fuse/request_loop.h"
#include "objstore/store.h"

namespace hotrapfs::fuse {

// What the handlers of one mount share.
struct Filesystem {
  objstore::Store& store;
  const ControlHandler& control;
  const RequestLoop& loop;
  KernelCache& kernel_cache;
  bool sync_names;  // mounted with dirsync or sync, which the kernel leaves to us
};

// The request that a thread is answering. Each Reply may be called once, and ends the request; it
// returns success so that a handler can end with it. If the caller has gone, nobody needs telling.
class Request {
 public:
  Request(const Filesystem& filesystem, std::span<char> bytes)
      : filesystem_(filesystem), bytes_(bytes), message_(InspectRequest(bytes)) {
    current_ = this;
  }
  ~Request() { current_ = nullptr; }
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;

  // libfuse's callbacks carry nothing of ours that belongs to one request, so the thread does.
  static Request* current() { return current_; }
  void set_handle(fuse_req_t handle) { handle_ = handle; }

  fuse_req_t handle() const { return handle_; }
  std::span<const char> bytes() const { return bytes_; }
  const Message& message() const { return message_; }
  const fuse_ctx& caller() const { return *fuse_req_ctx(handle_); }
  objstore::Creator creator() const { return {caller().uid, caller().gid, caller().umask}; }
  const Filesystem& filesystem() const { return filesystem_; }
  objstore::Store& store() const { return filesystem_.store; }
  KernelCache& kernel_cache() const { return filesystem_.kernel_cache; }
  // Room for the reply, not zeroed. It is from the heap, where the next request finds it mapped
  // whichever thread that is on.
  std::span<char> Scratch(size_t size) {
    scratch_ = std::make_unique_for_overwrite<char[]>(size);
    return {scratch_.get(), size};
  }

  // Pass on the outcome of a change to `directory`, made durable if the mount asks for that.
  Status NamesChanged(objstore::InodeId directory, const Status& outcome);
  Result<objstore::Attributes> NameAdded(objstore::InodeId directory,
                                         Result<objstore::Attributes> outcome);

  // Passes a failure back to the dispatcher, unanswered.
  Status ReplyIfOk(const Status& status);
  Status ReplyBytes(std::span<const char> bytes);
  Status ReplyAttributes(const objstore::Attributes& attributes);
  // These hand a lookup to the kernel, and give it back to the store if the kernel refuses it.
  Status ReplyEntry(const Result<objstore::Attributes>& found);
  Status ReplyCreated(const objstore::Attributes& attributes, const fuse_file_info& file);
  Status ReplyMissingEntry();
  // The one place where failures become errnos.
  void ReplyFailure(const Status& failure);

 private:
  static inline thread_local Request* current_ = nullptr;

  const Filesystem& filesystem_;
  const std::span<const char> bytes_;
  const Message message_;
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
