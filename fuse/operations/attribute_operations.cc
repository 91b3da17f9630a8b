#include <sys/statvfs.h>

#include <optional>

#include "base/blocking.h"
#include "base/units.h"
#include "fuse/operations/operations.h"
#include "fuse/operations/privileges.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

constexpr uint64_t kStatfsBlockBytes = 4 * kKiB;

Status GetAttributes(Request& request, Node node, fuse_file_info* /*file*/) {
  ASSIGN_OR_RETURN(const objstore::Attributes attributes, request.store().inodes().Get(node));
  if (request.message().is_statx()) return request.ReplyStatx(attributes);
  return request.ReplyAttributes(attributes);
}

objstore::AttributeChanges ToChanges(const struct stat& wanted, int fields) {
  const auto now = objstore::Timestamp::Now();
  const auto time = [&](const timespec& given, int is_now) {
    if ((fields & is_now) != 0) return now;
    return objstore::Timestamp{given.tv_sec, static_cast<uint32_t>(given.tv_nsec)};
  };
  objstore::AttributeChanges changes;
  if ((fields & FUSE_SET_ATTR_MODE) != 0) changes.mode = wanted.st_mode;
  if ((fields & FUSE_SET_ATTR_UID) != 0) changes.uid = wanted.st_uid;
  if ((fields & FUSE_SET_ATTR_GID) != 0) changes.gid = wanted.st_gid;
  if ((fields & FUSE_SET_ATTR_SIZE) != 0) changes.size_bytes = wanted.st_size;
  if ((fields & FUSE_SET_ATTR_ATIME) != 0) {
    changes.atime = time(wanted.st_atim, FUSE_SET_ATTR_ATIME_NOW);
  }
  if ((fields & FUSE_SET_ATTR_MTIME) != 0) {
    changes.mtime = time(wanted.st_mtim, FUSE_SET_ATTR_MTIME_NOW);
  }
  if ((fields & FUSE_SET_ATTR_CTIME) != 0) changes.ctime = time(wanted.st_ctim, 0);
  constexpr int kTouch =
      FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW | FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW;
  constexpr int kOthers =
      FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID | FUSE_SET_ATTR_SIZE;
  // The write-back cache does not say "now" of an mtime, but gives it the value of the ctime.
  if (changes.mtime && changes.mtime == changes.ctime) fields |= FUSE_SET_ATTR_MTIME_NOW;
  const int asked = fields & (kTouch | kOthers);
  changes.as_by_a_write = asked == 0 || asked == kTouch;
  return changes;
}

// The write-back cache sends the times of earlier writes when it flushes a file. A file that has
// become immutable since keeps its own, and the writer's close succeeds.
Status FlushTimes(Request& request, Node node, objstore::AttributeChanges times) {
  objstore::Inodes inodes = request.store().inodes();
  times.as_by_a_write = true;
  Result<objstore::Attributes> after = inodes.Change(node, times);
  if (after.code() == EPERM) after = inodes.Get(node);
  RETURN_IF_ERROR(request.InodeChanged(node, after.status()));
  return request.ReplyAttributes(*after);
}

Status SetAttributes(Request& request, Node node, const struct stat* wanted, int fields,
                     fuse_file_info* file) {
  objstore::Inodes inodes = request.store().inodes();
  objstore::AttributeChanges changes = ToChanges(*wanted, fields);
  // Of the calls that set times alone, only that flush names an open file.
  if (file != nullptr && fields == (FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_CTIME)) {
    return FlushTimes(request, node, changes);
  }

  // The kernel holds the inode's lock, so the mode cannot change meanwhile.
  const bool drops_privileges = changes.uid || changes.gid || request.message().unprivileged;
  if ((drops_privileges || fields == 0) && !changes.mode) {
    ASSIGN_OR_RETURN(const objstore::Attributes before, inodes.Get(node));
    // A request that sets nothing may be chown(-1, -1), which the kernel lets anybody send. It
    // also comes before a write to a privileged file, so it cannot be refused.
    const uid_t caller = request.caller().uid;
    const uint32_t mode = ModeAfterChange(request, before);
    if (mode != before.mode && (drops_privileges || caller == 0 || caller == before.uid)) {
      changes.mode = mode;
    }
  }

  // Earlier stores to a mapping must not arrive later, and undo an mtime that was chosen. With its
  // write-back cache, the kernel has sent them already.
  if (changes.mtime && (fields & FUSE_SET_ATTR_MTIME_NOW) == 0 && !changes.size_bytes &&
      !request.kernel_cache().gathers_writes() && request.kernel_cache().MayBeMapped(node)) {
    RETURN_IF_ERROR(request.kernel_cache().DropInode(node));
    request.kernel_cache().AwaitWriteback();
  }

  const Result<objstore::Attributes> after = inodes.Change(node, changes);
  RETURN_IF_ERROR(request.InodeChanged(node, after.status()));
  return request.ReplyAttributes(*after);
}

Status ReadLink(Request& request, Node node) {
  ASSIGN_OR_RETURN(const std::string target, request.store().inodes().ReadLink(node));
  return request.ReplyBytes(target);
}

// sync(2) and syncfs(2). The kernel has already waited for the WRITEs that it has queued.
Status SyncFilesystem(Request& request) {
  AboutToBlock();
  return request.ReplyIfOk(request.store().Flush());
}

Status StatFilesystem(Request& request, Node /*node*/) {
  if (request.message().is_syncfs()) return SyncFilesystem(request);
  const objstore::Capacity capacity = request.store().capacity();
  struct statvfs out {};
  out.f_bsize = out.f_frsize = kStatfsBlockBytes;
  out.f_blocks = capacity.total_bytes / kStatfsBlockBytes;
  out.f_bfree = out.f_bavail = capacity.available_bytes / kStatfsBlockBytes;
  out.f_files = capacity.total_inodes;
  out.f_ffree = out.f_favail = capacity.available_inodes;
  out.f_namemax = objstore::kMaxNameBytes;
  fuse_reply_statfs(request.handle(), &out);
  return {};
}

}  // namespace

void AddAttributeOperations(fuse_lowlevel_ops& operations) {
  operations.getattr = Serve<GetAttributes>;
  operations.setattr = Serve<SetAttributes>;
  operations.readlink = Serve<ReadLink>;
  operations.statfs = Serve<StatFilesystem>;
}

}  // namespace hotrapfs::fuse
