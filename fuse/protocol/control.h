#pragma once

#include <sys/ioctl.h>
#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "base/status.h"

// The one ioctl that a mount answers, on any of its open files and directories. This layer only
// carries the bytes.
namespace hotrapfs::fuse {

// An ioctl's number has 14 bits for the size of its argument.
inline constexpr size_t kMaxControlBytes = 16376;

struct ControlMessage {
  uint32_t size;
  char bytes[kMaxControlBytes];
};

inline constexpr unsigned kControlIoctl = _IOWR('h', 0xF5, ControlMessage);

struct ControlCall {
  uid_t uid;
  gid_t gid;
  pid_t pid;       // of the calling thread; 0 if it is outside the daemon's namespace
  uint64_t inode;  // that the ioctl was made on
  std::string_view request;
  // Whether the caller has been signalled, or the session is ending. Cheap and thread-safe. Even a
  // killed caller cannot exit until the handler returns, so a long handler should check this.
  std::function<bool()> cancelled;
};

// Returns at most kMaxControlBytes. If it fails, the caller sees only the errno. It runs on many
// threads at once, and may block.
using ControlHandler = std::function<Result<std::string>(const ControlCall&)>;

// The caller's side. ENOTTY if `fd` is not on a hotrapfs mount.
Result<std::string> CallControl(int fd, std::string_view request);

}  // namespace hotrapfs::fuse
