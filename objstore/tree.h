#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string_view>

#include "base/status.h"
#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

struct NewInode {
  uint32_t mode = 0;  // type and permissions
  uint64_t device = 0;
  std::string_view symlink_target;
};

struct DirectoryEntry {
  std::string_view name;
  InodeId id{};
  uint32_t type = 0;    // the S_IFMT bits
  uint64_t cookie = 0;  // lists what follows this entry
  // Null unless asked for, and always for the two dots.
  const Attributes* attributes = nullptr;
};

enum class Listing { kNames, kWithAttributes };

// The directories and names of a store. Thread-safe.
//
// Each Attributes that a call here returns counts as one "lookup" of its inode, as in FUSE. An
// inode with lookups stays usable, even with no name left, until Inodes::Forget gives them back.
class Tree {
 public:
  explicit Tree(Volume& volume) : volume_(volume) {}

  // "." finds `parent` itself, whatever its type, and ".." finds a directory's parent.
  Result<Attributes> Lookup(InodeId parent, std::string_view name);

  // Makes a file, directory, symlink, device, FIFO or socket.
  Result<Attributes> Create(InodeId parent, std::string_view name, const NewInode& what,
                            const Creator& creator);
  // O_TMPFILE: makes a regular file as if in `parent`, but with no name until Link gives it one.
  Result<Attributes> CreateUnnamed(InodeId parent, const NewInode& what, const Creator& creator);
  Result<Attributes> Link(InodeId id, InodeId parent, std::string_view name);
  Status Unlink(InodeId parent, std::string_view name);
  Status RemoveDirectory(InodeId parent, std::string_view name);
  // `flags` are those of renameat2. The whiteout that RENAME_WHITEOUT leaves belongs to `creator`.
  Status Rename(InodeId from_parent, std::string_view from_name, InodeId to_parent,
                std::string_view to_name, unsigned flags = 0, const Creator& creator = {});

  // Visits ".", ".." and then the entries in order of creation, starting after `cookie` (0 for the
  // start). `take` returns false to refuse an entry, which ends the listing and is no lookup.
  using EntryVisitor = absl::FunctionRef<bool(const DirectoryEntry&)>;
  Status List(InodeId directory, uint64_t cookie, Listing listing, EntryVisitor take);

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
