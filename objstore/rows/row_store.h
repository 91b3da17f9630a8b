#pragma once

#include <absl/functional/function_ref.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/status.h"
#include "objstore/rows/read_shortcuts.h"
#include "objstore/rows/row_access.h"
#include "objstore/rows/row_types.h"
#include "objstore/rows/succession.h"
#include "tiering/engine.h"

namespace hotrapfs::objstore {

// Owns the engine, and reads its rows as the types of row_types.h. To change them, use an Edit. A
// row that does not decode is EBADMSG. Visitors return false to stop. Thread-safe.
class RowStore {
 public:
  static Result<std::unique_ptr<RowStore>> Open(tiering::Options options);
  // The rows of a snapshot, for reading. It touches no disk.
  Result<std::shared_ptr<const RowStore>> OpenSnapshot(uint32_t slot) const;

  tiering::Engine& engine() const { return *engine_; }
  // Read and change rows through this, never through the engine.
  RowAccess& access() { return access_; }
  const RowAccess& access() const { return access_; }
  // The source of all time in this layer.
  const Clock& clock() const { return clock_; }
  ReadShortcuts& shortcuts() { return shortcuts_; }
  Succession& succession() { return succession_; }

  // Reads the superblock from its row, which every Edit relies on. False if there is none.
  Result<bool> LoadSuperblock();
  Superblock superblock() const;

  // ENOENT if there is none. An inode of a snapshot gives EROFS, which stops every change to one.
  Result<Inode> GetInode(InodeId id) const;
  // These also refuse another type, with ENOTDIR, or with EISDIR or EINVAL.
  Result<Inode> GetDirectory(InodeId id) const;
  Result<Inode> GetFile(InodeId id) const;

  Result<std::optional<Entry>> FindEntry(InodeId parent, std::string_view name) const;
  // In order of cookie, from `first_cookie`.
  Status ScanEntries(const Inode& directory, uint64_t first_cookie,
                     absl::FunctionRef<bool(const Entry&)> visit) const;

  // In order of name, from `first_name`.
  Status ScanEntriesByName(InodeId directory, std::string_view first_name,
                           absl::FunctionRef<bool(const Entry&)> visit) const;

  // Empty for a hole.
  Result<ChunkMap> GetChunk(const Inode& file, uint64_t index) const;
  // The chunks in [first, limit) that are not holes.
  using ChunkVisitor = absl::FunctionRef<bool(uint64_t index, const ChunkMap&)>;
  Status ScanChunks(const Inode& file, uint64_t first, uint64_t limit, ChunkVisitor visit) const;
  // The same from the file's end down to `first`.
  Status ScanChunksBackwards(const Inode& file, uint64_t first, ChunkVisitor visit) const;
  Status ForEachExtent(const Inode& file,
                       absl::FunctionRef<void(uint64_t index, const Extent&)> visit) const;

  Result<std::optional<std::string>> FindXattr(const Inode& inode, std::string_view name) const;
  Result<std::vector<Xattr>> GetXattrs(const Inode& inode) const;

  Result<std::optional<ObjectRow>> FindObject(ObjectId id) const;
  // What the hash index has under the prefix of this digest.
  Result<std::optional<ObjectId>> FindByPrefix(const Digest& digest) const;
  // An object with exactly this digest, if the index knows one.
  Result<std::optional<ObjectId>> FindByDigest(const Digest& digest) const;

  Result<IdSet> GetOrphans() const;

  // `hear` is called after each commit that adds to the trim queue. Set it before any Edit begins.
  void OnTrimQueued(std::function<void()> hear) { on_trim_queued_ = std::move(hear); }

 private:
  friend class Edit;

  RowStore(std::shared_ptr<tiering::Engine> engine, const Clock& clock,
           std::shared_ptr<tiering::SnapshotRows> snapshot = nullptr);

  const std::shared_ptr<tiering::Engine> engine_;
  RowAccess access_;
  const Clock& clock_;
  // The generation of the inodes made during this opening. It is random, because a crash that loses
  // those inodes could lose a counter too.
  const uint32_t generation_;
  ReadShortcuts shortcuts_;
  std::function<void()> on_trim_queued_;
  Succession succession_{*this};

  mutable Mutex mutex_;
  Superblock superblock_ GUARDED_BY(mutex_);  // changed only by the holder of the Edit
};

// Succeeds for a regular file. A directory is EISDIR, and any other type EINVAL.
Status RequireFile(const Attributes& inode);

}  // namespace hotrapfs::objstore
