#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>

#include "base/mutex.h"
#include "objstore/prefetch/read_predictor.h"
#include "objstore/snapshot/snapshot_inode.h"

namespace hotrapfs::objstore {

// The hidden directory at the root, which has an entry for each snapshot, and all that is below it.
// Its calls take the inodes for which IsInSnapshot holds. Thread-safe.
class SnapshotTree {
 public:
  explicit SnapshotTree(const RowStore& live) : live_(live) {}

  // Before the store is used.
  void set_name(std::string name) { name_ = std::move(name); }
  const std::string& name() const { return name_; }
  // Whether this name leads to the hidden directory, unless a real file has it.
  bool IsDirectoryName(InodeId parent, std::string_view name) const;
  // EROFS if it does lead there.
  Status CheckMayReplace(InodeId parent, std::string_view name) const;

  // As those of Tree and Inodes. List leaves out the dots.
  Result<Attributes> Get(InodeId id);
  Result<InodeId> Parent(InodeId directory);
  Result<Attributes> Lookup(InodeId parent, std::string_view name);
  Status List(InodeId directory, uint64_t first_cookie,
              absl::FunctionRef<bool(const Entry&)> visit);

  // As that of Files.
  Result<size_t> Read(InodeId id, uint64_t offset, std::span<char> out);
  // Lets go of what was fetched ahead, as must be done before the engine closes.
  void Stop();

  // EISDIR for the hidden directory itself, which has no rows.
  Result<SnapshotInode> Load(InodeId id);

 private:
  // Fetches ahead for the readers of one snapshot.
  struct ReadAhead {
    explicit ReadAhead(std::shared_ptr<const RowStore> of) : rows(std::move(of)) {
      predictor.Start();
    }
    ~ReadAhead() { predictor.Stop(); }

    const std::shared_ptr<const RowStore> rows;
    Mutex mutex;  // the predictor waits for the slow disk here, so others must wait killably
    ReadPredictor predictor{*rows};
  };
  // Each has a thread, and memory of its own for its streams.
  static constexpr size_t kMostReadAheads = 2;

  Result<std::shared_ptr<const RowStore>> RowsOf(InodeId id);
  std::shared_ptr<ReadAhead> ReadAheadOf(const std::shared_ptr<const RowStore>& rows);
  std::shared_ptr<const tiering::SnapshotList> list() const {
    return live_.engine().snapshots().List();
  }
  Result<InodeId> Find(InodeId parent, std::string_view name);

  const RowStore& live_;
  std::string name_;
  Mutex mutex_;
  std::map<uint32_t, std::shared_ptr<const RowStore>> rows_ GUARDED_BY(mutex_);  // by slot
  std::list<std::shared_ptr<ReadAhead>> read_aheads_ GUARDED_BY(mutex_);  // the last used first
  WallTime rows_as_of_ GUARDED_BY(mutex_);                                // the list's last change
};

}  // namespace hotrapfs::objstore
