#include "fuse/protocol/statx_reply.h"

#include <sys/sysmacros.h>

namespace hotrapfs::fuse {
namespace {

statx_timestamp ToStatxTime(timespec time) {
  return {.tv_sec = time.tv_sec, .tv_nsec = static_cast<uint32_t>(time.tv_nsec)};
}

}  // namespace

StatxReply MakeStatxReply(const struct stat& basics, std::optional<timespec> birth_time,
                          uint64_t valid_seconds) {
  StatxReply reply{.valid_seconds = valid_seconds};
  struct statx& out = reply.attributes;
  out.stx_mask = STATX_BASIC_STATS | (birth_time ? STATX_BTIME : 0);
  out.stx_ino = basics.st_ino;
  out.stx_mode = basics.st_mode;
  out.stx_nlink = basics.st_nlink;
  out.stx_uid = basics.st_uid;
  out.stx_gid = basics.st_gid;
  out.stx_rdev_major = major(basics.st_rdev);
  out.stx_rdev_minor = minor(basics.st_rdev);
  out.stx_size = basics.st_size;
  out.stx_blksize = basics.st_blksize;
  out.stx_blocks = basics.st_blocks;
  out.stx_atime = ToStatxTime(basics.st_atim);
  out.stx_mtime = ToStatxTime(basics.st_mtim);
  out.stx_ctime = ToStatxTime(basics.st_ctim);
  out.stx_btime = ToStatxTime(birth_time.value_or(timespec{}));
  return reply;
}

}  // namespace hotrapfs::fuse
