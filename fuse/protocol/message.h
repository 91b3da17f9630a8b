#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "base/units.h"
#include "fuse/protocol/caller.h"

// The few parts of the kernel's protocol that libfuse 3.14 does not pass on.
namespace hotrapfs::fuse {

// The most data in one request or reply.
inline constexpr size_t kMaxBodyBytes = kMiB;

// Operations are numbered below this. Unknown ones are 0.
inline constexpr size_t kOperationCount = 53;

// "lookup". Empty for numbers that the kernel does not use.
std::string_view OperationName(size_t operation);

// The fields that we read from a raw request, before libfuse decodes it.
struct Message {
  size_t operation = 0;
  uint64_t inode = 0;
  Caller caller = Caller::kUnknown;
  // Of a write or a truncate: the caller may not keep the file's setuid and setgid bits.
  bool unprivileged = false;
  // Of an ioctl: it is chattr's.
  bool sets_flags = false;
  // See IsWriteback.
  bool is_writeback = false;

  bool is_init() const;
  bool is_destroy() const;
  bool is_syncfs() const;
  bool is_statx() const;
  bool is_tmpfile() const;
  // Whether it changes the filesystem. The kernel sends no such request to a read-only mount.
  bool is_change() const;
  bool is_read() const;
};

// Also relabels the requests that libfuse does not know: TMPFILE as CREATE and STATX as GETATTR,
// whose arguments begin alike, and SYNCFS as STATFS, which has no arguments.
Message InspectRequest(std::span<char> request);

// Whether it is a WRITE of pages that were changed through mmap.
bool IsWriteback(std::span<const char> request);

// Whether the kernel's INIT offers FUSE over io_uring.
bool OffersRings(std::span<const char> request);

// Adds two flags to libfuse's reply to INIT, if the kernel offered them in `request`.
// PARALLEL_DIROPS allows concurrent lookups in one directory. HANDLE_KILLPRIV_V2 makes clearing
// setuid and setgid our job, which saves a GETXATTR before every write.
//
// It also raises the congestion threshold, which libfuse keeps below max_background. Past that many
// queued requests, syncfs on Linux 6.18 skips the remaining dirty pages.
//
// With `rings`, the kernel holds all further requests until they have been registered.
void AmendInitReply(std::span<const char> request, std::span<char> reply, bool rings);

}  // namespace hotrapfs::fuse
