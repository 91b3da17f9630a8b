#include <cstring>

#include "base/blocking.h"
#include "fuse/operations/flag_ioctls.h"
#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"
#include "fuse/protocol/control.h"

namespace hotrapfs::fuse {
namespace {

constexpr size_t kControlHeaderBytes = offsetof(ControlMessage, bytes);

Status Control(Request& request, Node node, unsigned command, void* address,
               fuse_file_info* /*file*/, unsigned /*flags*/, const void* input, size_t input_size,
               size_t output_size) {
  if (command != kControlIoctl) {
    return ServeFlagIoctl(request, node, command, address,
                          {static_cast<const char*>(input), input_size});
  }
  const Filesystem& filesystem = request.filesystem();
  if (!filesystem.control) return Status(ENOTTY);
  if (input_size != sizeof(ControlMessage) || output_size != input_size) return Status(EINVAL);
  uint32_t size = 0;
  std::memcpy(&size, input, sizeof(size));
  if (size > kMaxControlBytes) return Status(EINVAL);

  AboutToBlock();
  const ControlCall call{.uid = request.caller().uid,
                         .gid = request.caller().gid,
                         .pid = request.caller().pid,
                         .inode = Number(node.id),
                         .request = {static_cast<const char*>(input) + kControlHeaderBytes, size},
                         .cancelled = [&] {
                           return filesystem.loop.stopping() ||
                                  fuse_req_interrupted(request.handle()) != 0;
                         }};
  ASSIGN_OR_RETURN(const std::string answer, filesystem.control(call));
  if (answer.size() > kMaxControlBytes) return Status(EMSGSIZE);

  size = answer.size();
  const std::span<char> reply = request.Scratch(kControlHeaderBytes + size);
  std::memcpy(reply.data(), &size, sizeof(size));
  answer.copy(reply.data() + kControlHeaderBytes, size);
  fuse_reply_ioctl(request.handle(), 0, reply.data(), reply.size());
  return {};
}

}  // namespace

void AddControlOperations(fuse_lowlevel_ops& operations) { operations.ioctl = Serve<Control>; }

}  // namespace hotrapfs::fuse
