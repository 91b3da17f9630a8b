// The last pass of a repair.

#include "objstore/check/lost_and_found.h"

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
  ASSIGN_OR_RETURN(const Entry entry, FindLostAndFound(rows));
  if (entry.id != InodeId{}) return entry.id;
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const root, ChangeDirectory(edit, kRootInode));
  // Private, because its files have lost the protection of their directories.
  Inode& made = edit.Add(BlankInode(S_IFDIR | S_IRWXU, geteuid(), getegid(), edit.now()));
  AddLink(edit, *root, entry.name, made);
  RETURN_IF_ERROR(edit.Commit());
  return made.id;
}

// Adds `count` entries to the directory, in as many Edits as it takes. `next` gives the inode for
// each, and the name that it should get.
Status AddAll(RowStore& rows, InodeId home, size_t count,
              absl::FunctionRef<Result<Inode*>(Edit&, size_t, std::string* name)> next) {
  for (size_t done = 0; done < count;) {
    ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows, tiering::Intent::kKeep));
    ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, home));
    for (; done < count && !edit.full(); ++done) {
      std::string name;
      ASSIGN_OR_RETURN(Inode* const inode, next(edit, done, &name));
      ASSIGN_OR_RETURN(const Entry entry, FindFreeName(rows, home, name, false));
      AddLink(edit, *directory, entry.name, *inode);
    }
    RETURN_IF_ERROR(edit.Commit());
  }
  return {};
}

}  // namespace

Result<Entry> FindLostAndFound(const RowStore& rows) {
  return FindFreeName(rows, kRootInode, "lost+found", true);
}

Status FillLostAndFound(CheckContext& context, CheckFacts& facts) {
  if (facts.lost.empty() && facts.unplaced.empty()) return {};
  RowStore& rows = context.rows();
  ASSIGN_OR_RETURN(const InodeId home, FindOrMakeLostAndFound(rows));
  const std::vector<uint64_t> ids = facts.lost.ToVector();
  RETURN_IF_ERROR(AddAll(rows, home, ids.size(), [&](Edit& edit, size_t i, std::string* name) {
    *name = fmt::format("#{}", ids[i]);
    return edit.Change(InodeId{ids[i]});
  }));
  return AddAll(rows, home, facts.unplaced.size(), [&](Edit& edit, size_t i, std::string* name) {
    const UnplacedObject& object = facts.unplaced[i];
    *name = object.name;
    Inode& file =
        edit.Add(BlankInode(S_IFREG | S_IRUSR | S_IWUSR, geteuid(), getegid(), edit.now()));
    file.size_bytes = object.whole.length;
    ChunkMap chunk;
    chunk.Insert(object.whole);
    edit.ReplaceChunk(file, 0, {}, std::move(chunk));
    return Result<Inode*>(&file);
  });
}

}  // namespace hotrapfs::objstore
