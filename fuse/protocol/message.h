#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "fuse/protocol/caller.h"

// The few parts of the kernel's protocol that libfuse 3.14 does not pass on.
namespace hotrapfs::fuse {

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

  bool is_init() const;
  bool is_tmpfile() const;
};

// Also relabels TMPFILE, which libfuse does not know, as CREATE, which has the same layout.
Message InspectRequest(std::span<char> request);

// Adds two flags to libfuse's reply to INIT, if the kernel offered them in `request`.
// PARALLEL_DIROPS allows concurrent lookups in one directory. HANDLE_KILLPRIV_V2 makes clearing
// setuid and setgid our job, which saves a GETXATTR before every write.
void AmendInitReply(std::span<const char> request, std::span<char> reply);

}  // namespace hotrapfs::fuse
