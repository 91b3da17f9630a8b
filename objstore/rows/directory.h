#pragma once

#include <string_view>

#include "objstore/rows/edit.h"

// Changes to directories that keep their entries, counts, cookies and times in step.
namespace hotrapfs::objstore {

// An inode that has no name yet, with all its times `now`.
Inode BlankInode(uint32_t mode, uint32_t uid, uint32_t gid, Timestamp now);

// A directory that can take entries: ENOTDIR for another type, ENOENT if it has been removed.
Result<Inode*> ChangeDirectory(Edit& edit, InodeId id);

// These two leave the child's own link count alone, as a rename needs.
void AddEntry(Edit& edit, Inode& directory, std::string_view name, Inode& child);
void RemoveEntry(Edit& edit, Inode& directory, const Entry& entry);
// Points an entry at another inode. It keeps its cookie, so a listing under way still meets it.
void RedirectEntry(Edit& edit, Inode& directory, Entry entry, Inode& child);

// Gives `child` one more name, which must be free.
void AddLink(Edit& edit, Inode& directory, std::string_view name, Inode& child);
// Counts one name of `child` as gone. With the last, it joins the orphan list.
void DropLink(Edit& edit, Inode& child);

}  // namespace hotrapfs::objstore
