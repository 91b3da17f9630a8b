#pragma once

#include <sys/stat.h>

#include <compare>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/clock.h"
#include "base/units.h"

namespace hotrapfs::objstore {

// Inodes are numbered from 1 in order of creation. A crash or a recovery may hand a number out
// again, but with another generation.
enum class InodeId : uint64_t {};

constexpr uint64_t Number(InodeId id) { return static_cast<uint64_t>(id); }

inline constexpr InodeId kRootInode{1};

// The inodes of snapshots have numbers from here on, and so has the directory that holds them.
inline constexpr uint64_t kFirstSnapshotInode = uint64_t{1} << 62;
inline constexpr InodeId kSnapshotDirectory{kFirstSnapshotInode + 1};
constexpr bool IsInSnapshot(InodeId id) { return Number(id) / kFirstSnapshotInode == 1; }

inline constexpr uint64_t kMaxNameBytes = 255;               // ENAMETOOLONG
inline constexpr uint64_t kMaxSymlinkBytes = 4095;           // ENAMETOOLONG
inline constexpr uint32_t kMaxLinks = 65000;                 // EMLINK; directories have no limit
inline constexpr uint64_t kMaxFileBytes = INT64_MAX;         // EFBIG
inline constexpr uint64_t kMaxXattrNameBytes = 255;          // ERANGE
inline constexpr uint64_t kMaxXattrValueBytes = 64 * kKiB;   // E2BIG
inline constexpr uint64_t kMaxXattrListBytes = 64 * kKiB;    // ENOSPC: all names of an inode
inline constexpr uint64_t kMaxXattrTotalBytes = 256 * kKiB;  // ENOSPC: all names and values

constexpr bool PastLargestFile(uint64_t offset, uint64_t length) {
  return offset > kMaxFileBytes || length > kMaxFileBytes - offset;
}

// The extended attributes that hold POSIX ACLs.
inline constexpr std::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

// A file is divided into chunks of this size, and each chunk is mapped to objects by itself. It is
// also the best size for a read or a write.
inline constexpr uint64_t kChunkBytes = 128 * kKiB;

struct Timestamp {
  int64_t seconds = 0;  // since 1970, or before it
  uint32_t nanoseconds = 0;

  static Timestamp Now(const Clock& clock);
  // The real time, for callers outside a store.
  static Timestamp Now() { return Now(Clock::System()); }
  friend auto operator<=>(const Timestamp&, const Timestamp&) = default;
};

// What chattr sets. rules/protection.h says what each flag forbids.
struct Protection {
  bool immutable = false;
  bool append_only = false;

  bool any() const { return immutable || append_only; }
  friend bool operator==(const Protection&, const Protection&) = default;
};

// What stat shows.
struct Attributes {
  InodeId id{};
  uint32_t generation = 0;
  uint32_t mode = 0;  // type and permissions
  uint32_t link_count = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;
  uint64_t size_bytes = 0;
  uint64_t allocated_bytes = 0;     // the size less the holes
  uint64_t preallocated_bytes = 0;  // holes that fallocate has kept room for; st_blocks counts both
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;
  std::optional<Timestamp> birth_time;  // none if format 1 made the inode
  Protection protection;

  bool is_file() const { return S_ISREG(mode); }
  bool is_directory() const { return S_ISDIR(mode); }
  bool is_symlink() const { return S_ISLNK(mode); }
};

// Who creates an inode. The store checks no permissions: that is for its caller, or the kernel.
struct Creator {
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t umask = 0;  // ignored where the directory has a default ACL
};

// The internal parts of an open store: see volume/volume.h.
struct Volume;

}  // namespace hotrapfs::objstore
