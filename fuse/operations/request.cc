#include "fuse/operations/request.h"

#include "base/log.h"
#include "base/units.h"
#include "fuse/protocol/statx_reply.h"

namespace hotrapfs::fuse {
namespace {

// Every change passes through the kernel or is announced to it, so its cache never goes stale.
constexpr double kCacheSeconds = 365.0 * 24 * 60 * 60;
constexpr uint64_t kStatBlockBytes = 512;
constexpr uint64_t kDirectoryIoBytes = 4 * kKiB;
// The kernel takes larger numbers for a fault in the protocol.
constexpr int kMaxErrno = 511;

// The kernel drops its listing of the snapshots when it sees that their directory has a new time.
double AttributeCacheSeconds(objstore::InodeId id) {
  return id == objstore::kSnapshotDirectory ? 0 : kCacheSeconds;
}

timespec ToTimespec(objstore::Timestamp time) {
  return {.tv_sec = time.seconds, .tv_nsec = time.nanoseconds};
}

struct stat ToStat(const objstore::Attributes& attributes) {
  struct stat out {};
  out.st_ino = Number(attributes.id);
  out.st_mode = attributes.mode;
  out.st_nlink = attributes.link_count;
  out.st_uid = attributes.uid;
  out.st_gid = attributes.gid;
  out.st_rdev = attributes.device;
  out.st_size = attributes.size_bytes;
  out.st_blksize = attributes.is_file() ? objstore::kChunkBytes : kDirectoryIoBytes;
  out.st_blocks =
      RoundUp(attributes.allocated_bytes + attributes.preallocated_bytes, kStatBlockBytes) /
      kStatBlockBytes;
  out.st_atim = ToTimespec(attributes.atime);
  out.st_mtim = ToTimespec(attributes.mtime);
  out.st_ctim = ToTimespec(attributes.ctime);
  return out;
}

// The errno that a program should see. ENOSYS would switch the operation off for good.
int ToErrno(int code) {
  return code == EBADMSG || code == ENOSYS || code < 0 || code > kMaxErrno ? EIO : code;
}

}  // namespace

fuse_entry_param ToEntry(const objstore::Attributes& attributes) {
  return {.ino = Number(attributes.id),
          // The kernel made the root's inode itself.
          .generation = attributes.id == objstore::kRootInode ? 0 : attributes.generation,
          .attr = ToStat(attributes),
          .attr_timeout = AttributeCacheSeconds(attributes.id),
          .entry_timeout = kCacheSeconds};
}

Status Request::NamesChanged(objstore::InodeId directory, const Status& outcome) {
  kernel_cache().listings().NoteChange(directory);
  return outcome.ok() && filesystem_.sync_mode.names ? store().files().Sync(directory) : outcome;
}

Result<objstore::Attributes> Request::NameAdded(objstore::InodeId directory,
                                                Result<objstore::Attributes> outcome) {
  Status status = NamesChanged(directory, outcome.status());
  if (status.ok()) return outcome;
  if (outcome.ok()) store().inodes().Forget(outcome->id, 1);
  return status;
}

Status Request::InodeChanged(objstore::InodeId id, const Status& outcome) {
  return outcome.ok() && filesystem_.sync_mode.inodes ? store().files().Sync(id) : outcome;
}

Status Request::ReplyIfOk(const Status& status) {
  if (status.ok()) fuse_reply_err(handle_, 0);
  return status;
}

Status Request::ReplyBytes(std::span<const char> bytes) {
  fuse_reply_buf(handle_, bytes.data(), bytes.size());
  return {};
}

Status Request::ReplyAttributes(const objstore::Attributes& attributes) {
  const struct stat out = ToStat(attributes);
  fuse_reply_attr(handle_, &out, AttributeCacheSeconds(attributes.id));
  return {};
}

Status Request::ReplyStatx(const objstore::Attributes& attributes) {
  std::optional<timespec> birth_time;
  if (attributes.birth_time) birth_time = ToTimespec(*attributes.birth_time);
  const StatxReply reply = MakeStatxReply(
      ToStat(attributes), birth_time, static_cast<uint64_t>(AttributeCacheSeconds(attributes.id)));
  return ReplyBytes({reinterpret_cast<const char*>(&reply), sizeof(reply)});
}

Status Request::ReplyEntry(const Result<objstore::Attributes>& found, bool cached) {
  if (!found.ok()) return found.status();
  fuse_entry_param entry = ToEntry(*found);
  if (!cached) entry.entry_timeout = 0;
  if (fuse_reply_entry(handle_, &entry) != 0) store().inodes().Forget(found->id, 1);
  return {};
}

Status Request::ReplyCreated(const objstore::Attributes& attributes, const fuse_file_info& file) {
  const fuse_entry_param entry = ToEntry(attributes);
  if (fuse_reply_create(handle_, &entry, &file) != 0) store().inodes().Forget(attributes.id, 1);
  return {};
}

Status Request::ReplyMissingEntry() {
  // Unlike ENOENT, this is cached.
  const fuse_entry_param nothing{.ino = 0, .entry_timeout = kCacheSeconds};
  fuse_reply_entry(handle_, &nothing);
  return {};
}

void Request::ReplyFailure(const Status& failure) {
  const int error = ToErrno(failure.code());
  if (error == EIO) {
    log::Error("{} of inode {}: {}", OperationName(message_.operation), message_.inode,
               failure.message());
  }
  fuse_reply_err(handle_, error);
}

}  // namespace hotrapfs::fuse
