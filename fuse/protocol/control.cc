#include "fuse/protocol/control.h"

namespace hotrapfs::fuse {

static_assert(_IOC_SIZE(kControlIoctl) == sizeof(ControlMessage));

Result<std::string> CallControl(int fd, std::string_view request) {
  if (request.size() > kMaxControlBytes) {
    return Error(EMSGSIZE, "a control request holds at most {} bytes, not {}", kMaxControlBytes,
                 request.size());
  }
  ControlMessage message{.size = static_cast<uint32_t>(request.size())};
  request.copy(message.bytes, request.size());
  if (ioctl(fd, kControlIoctl, &message) != 0) return ErrnoError("control request");
  if (message.size > kMaxControlBytes) return Status(EPROTO, "the control reply is malformed");
  return std::string(message.bytes, message.size);
}

}  // namespace hotrapfs::fuse
