#include "objstore/rows/directory.h"

#include <string>

namespace hotrapfs::objstore {
namespace {

void PointAt(Edit& edit, Inode& directory, Entry& entry, Inode& child) {
  entry.id = child.id;
  entry.type = child.type();
  edit.PutEntry(entry);
  if (child.is_directory()) ++directory.link_count;
  directory.MarkModified(edit.now());
  child.parent = directory.id;
  child.ctime = edit.now();
}

}  // namespace

Inode BlankInode(uint32_t mode, uint32_t uid, uint32_t gid, Timestamp now) {
  Inode inode;
  inode.mode = mode & (S_IFMT | ALLPERMS);
  inode.uid = uid;
  inode.gid = gid;
  inode.atime = inode.mtime = inode.ctime = now;
  inode.birth_time = now;
  if (inode.is_directory()) inode.size_bytes = kDirectoryBytes;
  return inode;
}

Result<Inode*> ChangeDirectory(Edit& edit, InodeId id) {
  ASSIGN_OR_RETURN(Inode* const directory, edit.Change(id));
  if (!directory->is_directory()) return Status(ENOTDIR);
  if (directory->unlinked()) return Status(ENOENT);
  return directory;
}

void AddEntry(Edit& edit, Inode& directory, std::string_view name, Inode& child) {
  Entry entry{.parent = directory.id, .name = std::string(name), .cookie = directory.next_cookie++};
  ++directory.entry_count;
  PointAt(edit, directory, entry, child);
}

void RemoveEntry(Edit& edit, Inode& directory, const Entry& entry) {
  edit.DeleteEntry(entry);
  if (S_ISDIR(entry.type)) --directory.link_count;
  directory.MarkModified(edit.now());
  if (--directory.entry_count == 0) {
    directory.first_cookie = directory.next_cookie;
  } else if (entry.cookie == directory.first_cookie) {
    ++directory.first_cookie;
  }
}

void RedirectEntry(Edit& edit, Inode& directory, Entry entry, Inode& child) {
  if (S_ISDIR(entry.type)) --directory.link_count;
  PointAt(edit, directory, entry, child);
}

void AddLink(Edit& edit, Inode& directory, std::string_view name, Inode& child) {
  // A directory's own "." is a link too.
  child.link_count += child.is_directory() ? 2 : 1;
  AddEntry(edit, directory, name, child);
}

void DropLink(Edit& edit, Inode& child) {
  child.link_count = child.is_directory() ? 0 : Excess(child.link_count, 1);
  child.ctime = edit.now();
  if (child.unlinked()) edit.SetOrphan(child.id, true);
}

}  // namespace hotrapfs::objstore
