#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>

#include "objstore/basics/types.h"
#include "objstore/rows/byte_ranges.h"
#include "objstore/rows/chunk_map.h"
#include "objstore/rows/chunk_sum.h"
#include "objstore/rows/digest.h"

// The contents of each kind of row. format.h turns them into keys and values.
namespace hotrapfs::objstore {

// A cookie is an entry's position in its directory's listing. Each new entry gets a higher one.
inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;
inline constexpr uint64_t kFirstEntryCookie = 3;

// What stat shows as the size of every directory.
inline constexpr uint64_t kDirectoryBytes = 4 * kKiB;

// The one row of totals for the whole store.
struct Superblock {
  uint64_t next_inode = Number(kRootInode);
  uint64_t inodes = 0;
  uint64_t objects = 0;
  uint64_t logical_bytes = 0;       // the sum of the inodes' allocated bytes
  uint64_t unique_bytes = 0;        // the sum of the objects' sizes
  uint64_t preallocated_bytes = 0;  // the sum of the inodes'

  friend bool operator==(const Superblock&, const Superblock&) = default;
};

struct Inode : Attributes {
  // A directory's parent. For others, where it was made or last moved to: only a hint.
  InodeId parent{};
  bool pinned = false;
  bool has_xattrs = false;

  ChunkMap first_chunk;                            // here, so that a small file needs one row
  std::optional<ChunkSum> chunk_sum = ChunkSum();  // none for a large file of format 1
  ByteRanges preallocated;  // see preallocated.h; empty if preallocated_bytes is 0
  std::string symlink_target;

  uint64_t entry_count = 0;
  // All entries are in [first_cookie, next_cookie), so a listing skips the tombstones before them.
  uint64_t first_cookie = kFirstEntryCookie;
  uint64_t next_cookie = kFirstEntryCookie;

  uint32_t type() const { return mode & S_IFMT; }
  bool unlinked() const { return link_count == 0; }
  void MarkModified(Timestamp now) { mtime = ctime = now; }
  // For a write that came some time ago, and perhaps before other changes.
  void MarkWritten(Timestamp time) {
    mtime = time;
    ctime = std::max(ctime, time);
  }
};

// One name. It is stored twice: by name for lookups, and by cookie for listings.
struct Entry {
  InodeId parent{};
  std::string name;
  uint64_t cookie = 0;
  InodeId id{};
  uint32_t type = 0;

  friend bool operator==(const Entry&, const Entry&) = default;
};

// One chunk of one file.
struct ChunkName {
  InodeId inode{};
  uint64_t index = 0;

  friend auto operator<=>(const ChunkName&, const ChunkName&) = default;
};

// The chunk that an object was first written for. It says which objects belong together, and lets
// a repair give data back to a file whose own rows are lost.
struct ObjectOwner {
  InodeId inode{};
  uint64_t chunk = 0;
  ChunkShare share = ChunkShare::kNone;  // it falls as the chunk is changed, and never rises

  friend bool operator==(const ObjectOwner&, const ObjectOwner&) = default;
};

// What this layer knows about an object. The engine has its bytes.
struct ObjectRow {
  Digest digest{};
  uint32_t size_bytes = 0;
  uint64_t references = 0;           // extents that use the object
  uint64_t pins = 0;                 // those of them in pinned chunks
  std::optional<ObjectOwner> owner;  // none if format 1 wrote the object
};

struct Xattr {
  std::string name;
  std::string value;
};

}  // namespace hotrapfs::objstore
