#pragma once

#include <sys/uio.h>

#include <array>
#include <cstdint>
#include <span>

#include "fuse/loop/page_buffer.h"

namespace hotrapfs::fuse {

// The memory through which the kernel passes one request, and then takes its reply. It belongs to
// the kernel from a command until that command's completion. Not thread-safe.
class RingEntry {
 public:
  // Throws std::bad_alloc.
  RingEntry();

  // The two buffers that registering announces.
  const std::array<iovec, 2>& buffers() const { return buffers_; }

  // Call once for each completion. It puts the request together as the device would deliver it.
  void Receive();
  std::span<char> request() const { return request_; }
  // The kernel's name for that request.
  uint64_t commit_id() const;
  bool is_writeback() const { return is_writeback_; }

  // The place of the reply's body, over the request's. A body that is built here is not copied.
  std::span<char> UseBody(size_t size);
  // `parts` are a reply as the device would take it, with the header first.
  void SetReply(std::span<const iovec> parts);

  bool large() const { return memory_.large(); }
  // Gives back the memory that large messages took, which must have been delivered.
  void Trim() { memory_.Trim(); }

 private:
  PageBuffer memory_;
  const std::array<iovec, 2> buffers_;
  std::span<char> request_;
  bool is_writeback_ = false;
};

// The way back for the reply to one request of a ring.
class RingReply {
 public:
  explicit RingReply(RingEntry& entry);

  // Returns false for any other message to the kernel, which has to go through the device.
  bool Take(std::span<const iovec> parts);
  bool taken() const { return taken_; }
  // See RingEntry. Do not use it after Take.
  std::span<char> UseBody(size_t size) { return entry_.UseBody(size); }

 private:
  RingEntry& entry_;
  uint64_t unique_ = 0;
  bool taken_ = false;
};

}  // namespace hotrapfs::fuse
