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

Result<ExportName> ExportNames::Get(uint64_t index) const {
  const Item item = items_.Get(index);
  ExportName name{item.id, item.directory, names_.Get(item.name)};
  RETURN_IF_ERROR(pool_.status());
  return name;
}

Result<UniqueFd> CreateExportRoot(const std::string& path) {
  if (mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) return ErrnoError(Quoted(path));
  UniqueFd root(open(path.c_str(), kDirectoryFlags));
  if (!root.valid()) return ErrnoError(Quoted(path));
  RETURN_IF_ERROR(RequireEmpty(root.get()).In(Quoted(path)));
  // Or every copy would inherit it. There is usually none to remove.
  fremovexattr(root.get(), std::string(kDefaultAclName).c_str());
  return root;
}

ExportTree::ExportTree(UniqueFd root, PagePool& pool) : root_(std::move(root)), directories_(pool) {
  directories_.Add({kRootInode, kRoot, "."});
}

Status ExportTree::AddDirectory(const ExportName& directory) {
  directories_.Add(directory);
  ASSIGN_OR_RETURN(const int parent_fd, Open(directory.directory));
  if (mkdirat(parent_fd, directory.name.c_str(), S_IRWXU) != 0) return ErrnoError("cannot make it");
  return {};
}

Result<std::vector<std::string>> ExportTree::NamesOf(uint64_t directory) const {
  std::vector<std::string> names;
  while (directory != kRoot) {
    ASSIGN_OR_RETURN(ExportName above, directories_.Get(directory));
    names.push_back(std::move(above.name));
    directory = above.directory;
  }
  std::reverse(names.begin(), names.end());
  return names;
}

Result<int> ExportTree::Open(uint64_t directory) {
  if (directory == kRoot) return root_.get();
  if (directory == open_directory_) return open_fd_.get();
  ASSIGN_OR_RETURN(const std::vector<std::string> names, NamesOf(directory));
  UniqueFd reached;
  for (const std::string& name : names) {
    const int above = reached.valid() ? reached.get() : root_.get();
    UniqueFd below(openat(above, name.c_str(), kDirectoryFlags | O_NOFOLLOW));
    if (!below.valid()) return ErrnoError("cannot open its directory");
    reached = std::move(below);
  }
  open_directory_ = directory;
  open_fd_ = std::move(reached);
  return open_fd_.get();
}

Result<UniqueFd> ExportTree::OpenToKeep(uint64_t directory) {
  ASSIGN_OR_RETURN(const int borrowed, Open(directory));
  return UniqueFd(fcntl(borrowed, F_DUPFD_CLOEXEC, 0));
}

std::string ExportTree::PathOf(uint64_t directory, const std::string& name) const {
  std::string path;
  if (const auto names = NamesOf(directory); names.ok()) {
    for (const std::string& above : *names) path += "/" + above;
  }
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
