// The last pass of a repair.

#include <unistd.h>

#include "objstore/check/passes.h"
#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

// `name`, or that with the least suffix that makes it free in the directory. With
// `accept_directory`, one that names a private directory of ours will also do.
Result<Entry> FindFreeName(const RowStore& rows, InodeId parent, const std::string& name,
                           bool accept_directory) {
  for (uint64_t suffix = 0;; ++suffix) {
    std::string candidate = suffix == 0 ? name : fmt::format("{}.{}", name, suffix);
    ASSIGN_OR_RETURN(const auto entry, rows.FindEntry(parent, candidate));
    if (!entry) return Entry{.parent = parent, .name = std::move(candidate)};
    if (!accept_directory) continue;
    ASSIGN_OR_RETURN(const Inode found, rows.GetInode(entry->id));
    if (found.mode == (S_IFDIR | S_IRWXU) && found.uid == geteuid()) return *entry;
  }
}

Result<InodeId> FindOrMakeLostAndFound(RowStore& rows) {
  ASSIGN_OR_RETURN(const Entry entry, FindFreeName(rows, kRootInode, "lost+found", true));
  if (entry.id != InodeId{}) return entry.id;
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const root, ChangeDirectory(edit, kRootInode));
  // Private, because its files have lost the protection of their directories.
  Inode& made = edit.Add(BlankInode(S_IFDIR | S_IRWXU, geteuid(), getegid(), edit.now()));
  AddLink(edit, *root, entry.name, made);
  RETURN_IF_ERROR(edit.Commit());
  return made.id;
}

}  // namespace

Status LinkIntoLostAndFound(RowStore& rows, const CheckFacts& facts) {
  if (facts.lost.empty()) return {};
  RETURN_IF_ERROR(rows.LoadSuperblock().status());
  ASSIGN_OR_RETURN(const InodeId home, FindOrMakeLostAndFound(rows));
  const std::vector<uint64_t> ids = facts.lost.ToVector();
  for (size_t next = 0; next < ids.size();) {
    ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows, tiering::Intent::kKeep));
    ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, home));
    for (; next < ids.size() && !edit.full(); ++next) {
      ASSIGN_OR_RETURN(Inode* const inode, edit.Change(InodeId{ids[next]}));
      ASSIGN_OR_RETURN(const Entry entry,
                       FindFreeName(rows, home, fmt::format("#{}", ids[next]), false));
      AddLink(edit, *directory, entry.name, *inode);
    }
    RETURN_IF_ERROR(edit.Commit());
  }
  return {};
}

}  // namespace hotrapfs::objstore
