#include "objstore/copy/export_tree.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>

#include "base/text.h"
#include "objstore/copy/source_file.h"

namespace hotrapfs::objstore {
namespace {

constexpr int kDirectoryFlags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;

Status RequireEmpty(int fd) {
  ASSIGN_OR_RETURN(SourceFile directory, SourceFile::Stat(fd, "."));
  RETURN_IF_ERROR(directory.Open());
  ASSIGN_OR_RETURN(const std::vector<std::string> names, directory.ListNames());
  return names.empty() ? Status() : Status(ENOTEMPTY, "it is not empty; export to a new directory");
}

timespec ToTimespec(Timestamp time) { return {time.seconds, time.nanoseconds}; }

// A copy without the room is still whole, so only a failure to put its times back is reported.
Status Preallocate(int directory_fd, const std::string& name, const Inode& file) {
  // For anyone but root, it would clear these bits.
  if (geteuid() != 0 && (file.mode & (S_ISUID | S_ISGID)) != 0) return {};
  const UniqueFd fd(openat(directory_fd, name.c_str(), O_WRONLY | O_NOFOLLOW | O_CLOEXEC));
  if (!fd.valid()) return {};
  // It would clear the file's capabilities too.
  if (fgetxattr(fd.get(), "security.capability", nullptr, 0) >= 0) return {};
  for (const ByteRange& range : file.preallocated.all()) {
    if (fallocate(fd.get(), FALLOC_FL_KEEP_SIZE, static_cast<off_t>(range.first),
                  static_cast<off_t>(range.length())) != 0)
      break;
  }
  const std::array times = {ToTimespec(file.atime), ToTimespec(file.mtime)};
  return futimens(fd.get(), times.data()) == 0 ? Status()
                                               : ErrnoError("copied, but cannot set its times");
}

}  // namespace

Result<ExportTree> ExportTree::Create(const std::string& path) {
  if (mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) return ErrnoError(Quoted(path));
  UniqueFd root(open(path.c_str(), kDirectoryFlags));
  if (!root.valid()) return ErrnoError(Quoted(path));
  RETURN_IF_ERROR(RequireEmpty(root.get()).In(Quoted(path)));
  // Or every copy would inherit it. There is usually none to remove.
  fremovexattr(root.get(), std::string(kDefaultAclName).c_str());
  return ExportTree(std::move(root));
}

Status ExportTree::MakeDirectory(const Entry& entry) {
  directories_[entry.id] = {entry.parent, entry.name};
  ASSIGN_OR_RETURN(const int parent_fd, Open(entry.parent));
  if (mkdirat(parent_fd, entry.name.c_str(), S_IRWXU) != 0) return ErrnoError("cannot make it");
  return {};
}

std::vector<const std::string*> ExportTree::NamesOf(InodeId directory) const {
  std::vector<const std::string*> names;
  for (; directory != kRootInode; directory = directories_.at(directory).parent) {
    names.push_back(&directories_.at(directory).name);
  }
  std::reverse(names.begin(), names.end());
  return names;
}

Result<int> ExportTree::Open(InodeId directory) {
  if (directory == kRootInode) return root_.get();
  if (directory == open_id_) return open_fd_.get();
  UniqueFd reached;
  for (const std::string* name : NamesOf(directory)) {
    const int above = reached.valid() ? reached.get() : root_.get();
    UniqueFd below(openat(above, name->c_str(), kDirectoryFlags | O_NOFOLLOW));
    if (!below.valid()) return ErrnoError("cannot open its directory");
    reached = std::move(below);
  }
  open_id_ = directory;
  open_fd_ = std::move(reached);
  return open_fd_.get();
}

std::string ExportTree::PathOf(InodeId directory, const std::string& name) const {
  std::string path;
  for (const std::string* above : NamesOf(directory)) path += "/" + *above;
  return path + "/" + name;
}

Status ExportTree::Sync() {
  return syncfs(root_.get()) == 0 ? Status() : ErrnoError("cannot make the copy durable");
}

Status SetAttributes(int directory_fd, const std::string& name, const Inode& inode,
                     std::span<const Xattr> xattrs) {
  Status status;
  uint32_t mode = inode.mode & ALLPERMS;
  // First, because it clears setuid bits and capabilities.
  if (fchownat(directory_fd, name.c_str(), inode.uid, inode.gid, AT_SYMLINK_NOFOLLOW) != 0) {
    status = ErrnoError("copied, but cannot set its owner");
    mode &= ~(S_ISUID | S_ISGID);
  }
  // Held by a descriptor from here on, since the mode may take away the right to look up ".".
  const UniqueFd held(openat(directory_fd, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  if (!held.valid()) return ErrnoError("copied, but cannot set its attributes");
  const std::string path = fmt::format("/proc/self/fd/{}", held.get());

  // An access ACL changes the mode, and so may take away the right to set the others.
  for (const bool access_acl : {false, true}) {
    for (const Xattr& xattr : xattrs) {
      if ((xattr.name == kAccessAclName) != access_acl) continue;
      if (setxattr(path.c_str(), xattr.name.c_str(), xattr.value.data(), xattr.value.size(), 0) !=
          0) {
        const Status failure(errno);
        status.Update(failure.In("copied, but cannot set its attribute " + Quoted(xattr.name)));
      }
    }
  }
  const std::array times = {ToTimespec(inode.atime), ToTimespec(inode.mtime)};
  if (utimensat(AT_FDCWD, path.c_str(), times.data(), 0) != 0) {
    status.Update(ErrnoError("copied, but cannot set its times"));
  }
  if (!inode.is_symlink() && chmod(path.c_str(), mode) != 0) {
    status.Update(ErrnoError("copied, but cannot set its mode"));
  }
  return status;
}

Status SetRoomAndFlags(int directory_fd, const std::string& name, const Inode& inode) {
  if (!inode.preallocated.empty()) RETURN_IF_ERROR(Preallocate(directory_fd, name, inode));
  if (!inode.protection.any()) return {};
  const UniqueFd fd(openat(directory_fd, name.c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
  int flags = 0;
  if (fd.valid() && ioctl(fd.get(), FS_IOC_GETFLAGS, &flags) == 0) {
    if (inode.protection.immutable) flags |= FS_IMMUTABLE_FL;
    if (inode.protection.append_only) flags |= FS_APPEND_FL;
    if (ioctl(fd.get(), FS_IOC_SETFLAGS, &flags) == 0) return {};
  }
  return ErrnoError("copied, but cannot set its chattr flags");
}

}  // namespace hotrapfs::objstore
