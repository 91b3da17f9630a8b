#include <string>
#include <vector>

#include "fuse/operations/operations.h"
#include "fuse/operations/privileges.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

// A caller that gives no room asks how much it needs.
Status ReplyValueOrSize(Request& request, std::string_view value, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request.handle(), value.size());
    return {};
  }
  return value.size() > room ? Status(ERANGE) : request.ReplyBytes(value);
}

Status GetXattr(Request& request, Node node, const char* name, size_t room) {
  ASSIGN_OR_RETURN(const std::string value, request.store().xattrs().Get(node, name));
  return ReplyValueOrSize(request, value, room);
}

Status ListXattrs(Request& request, Node node, size_t room) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, request.store().xattrs().List(node));
  std::string list;
  for (const std::string& name : names) {
    // The kernel guards the values of these, but leaves their names to the filesystem.
    if (name.starts_with("trusted.") && request.caller().uid != 0) continue;
    list.append(name).push_back('\0');
  }
  return ReplyValueOrSize(request, list, room);
}

Status SetXattr(Request& request, Node node, const char* name, const char* value, size_t size,
                int flags) {
  bool clear_setgid = false;
  if (name == objstore::kAccessAclName) {
    ASSIGN_OR_RETURN(const objstore::Attributes inode, request.store().inodes().Get(node));
    clear_setgid = (inode.mode & S_ISGID) != 0 && !MayKeepSetgid(request, inode.gid);
  }
  return request.ReplyIfOk(request.InodeChanged(
      node, request.store().xattrs().Set(node, name, {value, size}, flags, clear_setgid)));
}

Status RemoveXattr(Request& request, Node node, const char* name) {
  const Status removed = request.InodeChanged(node, request.store().xattrs().Remove(node, name));
  // To remove an ACL is to set the empty one, which succeeds whatever was there.
  const bool is_acl = name == objstore::kAccessAclName || name == objstore::kDefaultAclName;
  return request.ReplyIfOk(is_acl && removed.code() == ENODATA ? Status() : removed);
}

}  // namespace

void AddXattrOperations(fuse_lowlevel_ops& operations) {
  operations.getxattr = Serve<GetXattr>;
  operations.listxattr = Serve<ListXattrs>;
  operations.setxattr = Serve<SetXattr>;
  operations.removexattr = Serve<RemoveXattr>;
}

}  // namespace hotrapfs::fuse
