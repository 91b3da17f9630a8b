#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "base/status.h"
#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// The contents of a store's regular files. There is no open or close. Thread-safe.
class Files {
 public:
  explicit Files(Volume& volume) : volume_(volume) {}

  // Returns how much of `out` was filled, which is all of it up to the end of the file.
  Result<size_t> Read(InodeId id, uint64_t offset, std::span<char> out);
  // Accepts all of `bytes` or none, into memory. They are durable within 5 s. If the store is full,
  // this call fails with ENOSPC, rather than a later one.
  Status Write(InodeId id, uint64_t offset, std::string_view bytes);
  // The same for whole pages from a cache that gathers writes, in any order. These repeat the old
  // end of the file, so an append-only file accepts them if each page has only grown.
  Status WritePages(InodeId id, uint64_t offset, std::string_view bytes);
  // fsync, fdatasync and fsyncdir: makes an inode of any type durable, and every name.
  Status Sync(InodeId id);

  // fallocate, with FALLOC_FL_KEEP_SIZE, _PUNCH_HOLE and _ZERO_RANGE; other modes are EOPNOTSUPP.
  // It sets room aside for the holes in the range, so that writes which fill them find it, or gives
  // ENOSPC and changes nothing. Punching a hole gives the room back.
  Status Allocate(InodeId id, int mode, uint64_t offset, uint64_t length);
  // lseek with SEEK_DATA or SEEK_HOLE.
  Result<uint64_t> Seek(InodeId id, uint64_t offset, int whence);
  // copy_file_range, by sharing objects. Returns the bytes copied, which are fewer than `length`
  // only at the end of the source, or when a failure ends a copy that has begun.
  Result<uint64_t> CopyRange(InodeId from, uint64_t from_offset, InodeId to, uint64_t to_offset,
                             uint64_t length);

 private:
  Volume& volume_;
};

}  // namespace hotrapfs::objstore
