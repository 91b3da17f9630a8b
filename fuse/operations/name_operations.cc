#include <span>

#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

Status Lookup(Request& request, Node parent, const char* name) {
  const auto found = request.store().tree().Lookup(parent, name);
  if (request.store().snapshots().IsVolatileName(parent, name)) {
    return request.ReplyEntry(found, /*cached=*/false);
  }
  return found.code() == ENOENT ? request.ReplyMissingEntry() : request.ReplyEntry(found);
}

Status ForgetMany(Request& request, size_t count, const fuse_forget_data* forgotten) {
  for (const fuse_forget_data& one : std::span(forgotten, count)) {
    request.kernel_cache().listings().Forget(Node(one.ino));
    request.store().inodes().Forget(Node(one.ino), one.nlookup);
  }
  fuse_reply_none(request.handle());
  return {};
}

Status Forget(Request& request, fuse_ino_t number, uint64_t lookups) {
  const fuse_forget_data one{.ino = number, .nlookup = lookups};
  return ForgetMany(request, 1, &one);
}

Status Make(Request& request, Node parent, const char* name, const objstore::NewInode& what) {
  return request.ReplyEntry(request.NameAdded(
      parent, request.store().tree().Create(parent, name, what, request.creator())));
}

Status MakeNode(Request& request, Node parent, const char* name, mode_t mode, dev_t device) {
  return Make(request, parent, name, {.mode = mode, .device = device});
}

Status MakeDirectory(Request& request, Node parent, const char* name, mode_t mode) {
  return Make(request, parent, name, {.mode = S_IFDIR | (mode & ALLPERMS)});
}

Status MakeSymlink(Request& request, const char* target, Node parent, const char* name) {
  return Make(request, parent, name, {.mode = S_IFLNK | ACCESSPERMS, .symlink_target = target});
}

Status Link(Request& request, Node node, Node parent, const char* name) {
  return request.ReplyEntry(
      request.NameAdded(parent, request.store().tree().Link(node, parent, name)));
}

Status Unlink(Request& request, Node parent, const char* name) {
  return request.ReplyIfOk(
      request.NamesChanged(parent, request.store().tree().Unlink(parent, name)));
}

Status RemoveDirectory(Request& request, Node parent, const char* name) {
  return request.ReplyIfOk(
      request.NamesChanged(parent, request.store().tree().RemoveDirectory(parent, name)));
}

Status Rename(Request& request, Node from_parent, const char* from_name, Node to_parent,
              const char* to_name, unsigned flags) {
  request.kernel_cache().listings().NoteChange(from_parent);
  return request.ReplyIfOk(request.NamesChanged(
      to_parent, request.store().tree().Rename(from_parent, from_name, to_parent, to_name, flags,
                                               request.creator())));
}

}  // namespace

void AddNameOperations(fuse_lowlevel_ops& operations) {
  operations.lookup = Serve<Lookup>;
  operations.forget = Serve<Forget>;
  operations.forget_multi = Serve<ForgetMany>;
  operations.mknod = Serve<MakeNode>;
  operations.mkdir = Serve<MakeDirectory>;
  operations.symlink = Serve<MakeSymlink>;
  operations.link = Serve<Link>;
  operations.unlink = Serve<Unlink>;
  operations.rmdir = Serve<RemoveDirectory>;
  operations.rename = Serve<Rename>;
}

}  // namespace hotrapfs::fuse
