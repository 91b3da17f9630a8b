#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "fuse/staffing.h"

// The few parts of the kernel's protocol that libfuse 3.14 does not pass on.
namespace hotrapfs::fuse {

// Operations are numbered below this. Unknown ones are 0.
inline constexpr size_t kOperationCount = 53;

// "lookup". Empty for numbers that the kernel does not use.
std::string_view OperationName(size_t operation);

// What a request said, before libfuse decodes it.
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

// Adds to libfuse's reply to INIT, as far as `request` offers them, lookups in parallel within one
// directory, and the promise to drop privileges ourselves. That promise saves a GETXATTR before
// every write.
void AmendInitReply(std::span<const char> request, std::span<char> reply);

}  // namespace hotrapfs::fuse
