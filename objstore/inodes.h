#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/status.h"
#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// Unset fields stay, except that ctime becomes now, and so does mtime when a size is given.
struct AttributeChanges {
  std::optional<uint32_t> mode;  // the type bits are ignored
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size_bytes;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
  std::optional<Timestamp> ctime;
  // The change is one that a write brings with it, so an append-only file accepts it: the times
  // become now, or the setuid and setgid bits go.
  bool as_by_a_write = false;
};

// The attributes and lifetimes of a store's inodes. Every call on a store gives ENOENT for an inode
// that does not exist. Thread-safe.
class Inodes {
 public:
  explicit Inodes(Volume& volume) : volume_(volume) {}

  Result<Attributes> Get(InodeId id);
  Result<Attributes> Change(InodeId id, const AttributeChanges& changes);
  // chattr, of a regular file or a directory. Changes that the flags forbid then give EPERM.
  Status Protect(InodeId id, Protection protection);
  Result<std::string> ReadLink(InodeId id);

  // Gives back lookups (see Tree). An inode with no lookups and no names is freed in the
  // background. Never waits for a disk.
  void Forget(InodeId id, uint64_t lookups);

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
