#include "fuse/protocol/message.h"

#include <linux/fs.h>
#include <linux/fuse.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace hotrapfs::fuse {
namespace {

// clang-format off
constexpr std::array<std::string_view, kOperationCount> kOperationNames = {
    "other", "lookup", "forget", "getattr", "setattr", "readlink", "symlink", "", "mknod", "mkdir",
    "unlink", "rmdir", "rename", "link", "open", "read", "write", "statfs", "release", "",
    "fsync", "setxattr", "getxattr", "listxattr", "removexattr", "flush", "init", "opendir",
    "readdir", "releasedir", "fsyncdir", "getlk", "setlk", "setlkw", "access", "create",
    "interrupt", "bmap", "destroy", "ioctl", "poll", "notify_reply", "batch_forget", "fallocate",
    "readdirplus", "rename2", "lseek", "copy_file_range", "", "", "syncfs", "tmpfile", "statx"};
// clang-format on
static_assert(kOperationNames[FUSE_FSYNC] == "fsync" && kOperationNames[FUSE_TMPFILE] == "tmpfile");

constexpr uint32_t kStatxOpcode = 52;  // FUSE_STATX, which the headers of Linux 6.1 lack
static_assert(kOperationNames[kStatxOpcode] == "statx");
constexpr uint32_t kRingsFlag = 1U << 9;  // FUSE_OVER_IO_URING, in flags2; they lack it too

// The operation that libfuse is told of.
uint32_t Relabelled(uint32_t opcode) {
  if (opcode == FUSE_TMPFILE) return FUSE_CREATE;
  if (opcode == FUSE_SYNCFS) return FUSE_STATFS;
  return opcode == kStatxOpcode ? uint32_t{FUSE_GETATTR} : opcode;
}

// An older kernel's structures are shorter; the rest then reads as zeros.
template <typename T>
T Load(std::span<const char> bytes, size_t offset = 0) {
  T value{};
  if (offset < bytes.size()) {
    std::memcpy(&value, bytes.data() + offset, std::min(sizeof(T), bytes.size() - offset));
  }
  return value;
}

template <typename T>
T LoadArguments(std::span<const char> request) {
  return Load<T>(request, sizeof(fuse_in_header));
}

}  // namespace

std::string_view OperationName(size_t operation) { return kOperationNames.at(operation); }

bool Message::is_read() const { return operation == FUSE_READ; }

bool Message::is_init() const { return operation == FUSE_INIT; }

bool Message::is_destroy() const { return operation == FUSE_DESTROY; }

bool Message::is_syncfs() const { return operation == FUSE_SYNCFS; }

bool Message::is_statx() const { return operation == kStatxOpcode; }

bool Message::is_tmpfile() const { return operation == FUSE_TMPFILE; }

bool Message::is_change() const {
  constexpr std::array kChanges = {
      FUSE_SETATTR, FUSE_SYMLINK, FUSE_MKNOD,     FUSE_MKDIR,
      FUSE_UNLINK,  FUSE_RMDIR,   FUSE_RENAME,    FUSE_RENAME2,
      FUSE_LINK,    FUSE_WRITE,   FUSE_SETXATTR,  FUSE_REMOVEXATTR,
      FUSE_CREATE,  FUSE_TMPFILE, FUSE_FALLOCATE, FUSE_COPY_FILE_RANGE};
  return sets_flags || std::find(kChanges.begin(), kChanges.end(), operation) != kChanges.end();
}

Message InspectRequest(std::span<char> request) {
  auto header = Load<fuse_in_header>(request);
  const bool known = header.opcode < kOperationCount && !kOperationNames[header.opcode].empty();
  Message message{
      .operation = known ? header.opcode : 0, .inode = header.nodeid, .caller = Caller{header.pid}};
  if (header.opcode == FUSE_WRITE) {
    const uint32_t flags = LoadArguments<fuse_write_in>(request).write_flags;
    message.unprivileged = (flags & FUSE_WRITE_KILL_SUIDGID) != 0;
    message.is_writeback = IsWriteback(request);
  } else if (header.opcode == FUSE_SETATTR) {
    const uint32_t fields = LoadArguments<fuse_setattr_in>(request).valid;
    message.unprivileged = (fields & FATTR_KILL_SUIDGID) != 0;
  } else if (header.opcode == FUSE_IOCTL) {
    const uint32_t command = LoadArguments<fuse_ioctl_in>(request).cmd;
    message.sets_flags = command == FS_IOC_SETFLAGS || command == FS_IOC_FSSETXATTR;
  } else if (Relabelled(header.opcode) != header.opcode) {
    header.opcode = Relabelled(header.opcode);
    std::memcpy(request.data(), &header, sizeof(header));
  }
  return message;
}

bool IsWriteback(std::span<const char> request) {
  return Load<fuse_in_header>(request).opcode == FUSE_WRITE &&
         (LoadArguments<fuse_write_in>(request).write_flags & FUSE_WRITE_CACHE) != 0;
}

bool OffersRings(std::span<const char> request) {
  const auto offer = LoadArguments<fuse_init_in>(request);
  return (offer.flags & FUSE_INIT_EXT) != 0 && (offer.flags2 & kRingsFlag) != 0;
}

void AmendInitReply(std::span<const char> request, std::span<char> reply, bool rings) {
  if (reply.size() != sizeof(fuse_init_out)) return;
  const uint32_t offered = LoadArguments<fuse_init_in>(request).flags;
  auto accepted = Load<fuse_init_out>(reply);
  accepted.flags |= offered & (FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV_V2);
  accepted.congestion_threshold = UINT16_MAX;
  if (rings) {
    accepted.flags |= FUSE_INIT_EXT;
    accepted.flags2 |= kRingsFlag;
  }
  std::memcpy(reply.data(), &accepted, sizeof(accepted));
}

}  // namespace hotrapfs::fuse
