#include "fuse/operations/flag_ioctls.h"

#include <linux/fs.h>

#include <cstring>

namespace hotrapfs::fuse {
namespace {

// There are two pairs of ioctls, and each has its own bits for the same flags.
struct FlagBits {
  uint32_t Encode(objstore::Protection protection) const {
    return (protection.immutable ? immutable : 0) | (protection.append_only ? append_only : 0);
  }
  Result<objstore::Protection> Decode(uint32_t flags) const {
    if ((flags & ~(immutable | append_only)) != 0) return Status(EOPNOTSUPP);
    return objstore::Protection{(flags & immutable) != 0, (flags & append_only) != 0};
  }

  uint32_t immutable;
  uint32_t append_only;
};
constexpr FlagBits kPlainBits{FS_IMMUTABLE_FL, FS_APPEND_FL};
constexpr FlagBits kExtendedBits{FS_XFLAG_IMMUTABLE, FS_XFLAG_APPEND};

template <typename T>
Status ReplyWith(Request& request, const T& value) {
  fuse_reply_ioctl(request.handle(), 0, &value, sizeof(value));
  return {};
}

Result<objstore::Protection> DecodeWanted(unsigned command, std::string_view input) {
  fsxattr wanted{};  // it begins with the flags, which are all that SETFLAGS has
  const bool plain = command == FS_IOC_SETFLAGS;
  if (input.size() != (plain ? sizeof(wanted.fsx_xflags) : sizeof(wanted))) return Status(EINVAL);
  std::memcpy(&wanted, input.data(), input.size());
  if (wanted.fsx_projid != 0) return Status(EOPNOTSUPP);
  return (plain ? kPlainBits : kExtendedBits).Decode(wanted.fsx_xflags);
}

Status SetFlags(Request& request, Node node, unsigned command, std::string_view input) {
  ASSIGN_OR_RETURN(const objstore::Protection wanted, DecodeWanted(command, input));
  objstore::Inodes inodes = request.store().inodes();
  ASSIGN_OR_RETURN(const objstore::Attributes before, inodes.Get(node));
  KernelCache& cache = request.kernel_cache();
  if (wanted.any() && before.is_file()) {  // Earlier stores to a mapping would be refused later.
    RETURN_IF_ERROR(cache.DropInode(node));
    cache.AwaitWriteback();
  }
  RETURN_IF_ERROR(request.InodeChanged(node, inodes.Protect(node, wanted)));
  RETURN_IF_ERROR(cache.DropAttributes(node));
  fuse_reply_ioctl(request.handle(), 0, nullptr, 0);
  return {};
}

}  // namespace

Status ServeFlagIoctl(Request& request, Node node, unsigned command, const void* address,
                      std::string_view input) {
  // Since Linux 5.13 the kernel checks the caller's rights, and then sends an ioctl of its own,
  // with no address. Older kernels pass on the program's ioctl, unchecked.
  if (address != nullptr) return Status(ENOTTY);
  if (request.message().sets_flags) return SetFlags(request, node, command, input);
  if (command != FS_IOC_GETFLAGS && command != FS_IOC_FSGETXATTR) return Status(ENOTTY);
  ASSIGN_OR_RETURN(const objstore::Attributes inode, request.store().inodes().Get(node));
  if (command == FS_IOC_GETFLAGS) return ReplyWith(request, kPlainBits.Encode(inode.protection));
  return ReplyWith(request, fsxattr{.fsx_xflags = kExtendedBits.Encode(inode.protection)});
}

}  // namespace hotrapfs::fuse
