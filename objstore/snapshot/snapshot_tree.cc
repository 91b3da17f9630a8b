#include "objstore/snapshot/snapshot_tree.h"

#include <algorithm>

#include "base/blocking.h"
#include "base/killable.h"
#include "objstore/rows/directory.h"
#include "objstore/rules/names.h"

namespace hotrapfs::objstore {

static_assert(IdInSlot(0, kRootInode) == kSnapshotDirectory);

bool SnapshotTree::IsDirectoryName(InodeId parent, std::string_view name) const {
  return parent == kRootInode && name == name_ && !list()->snapshots.empty();
}

Status SnapshotTree::CheckMayReplace(InodeId parent, std::string_view name) const {
  if (!IsDirectoryName(parent, name)) return {};
  ASSIGN_OR_RETURN(const auto real, live_.FindEntry(parent, name));
  return real ? Status() : Status(EROFS);
}

Result<std::shared_ptr<const RowStore>> SnapshotTree::RowsOf(InodeId id) {
  if (id == kSnapshotDirectory) return Status(EISDIR);
  const WallTime changed = list()->changed;
  const MutexLock lock(mutex_);
  if (std::exchange(rows_as_of_, changed) != changed) rows_.clear();
  auto found = rows_.find(SlotOf(id));
  if (found == rows_.end()) {
    ASSIGN_OR_RETURN(auto rows, live_.OpenSnapshot(SlotOf(id)));
    found = rows_.emplace(SlotOf(id), std::move(rows)).first;
  }
  return found->second;
}

Result<SnapshotInode> SnapshotTree::Load(InodeId id) {
  ASSIGN_OR_RETURN(auto rows, RowsOf(id));
  return SnapshotInode::Load(std::move(rows), id);
}

std::shared_ptr<SnapshotTree::ReadAhead> SnapshotTree::ReadAheadOf(
    const std::shared_ptr<const RowStore>& rows) {
  const MutexLock lock(mutex_);
  const auto found = std::find_if(read_aheads_.begin(), read_aheads_.end(),
                                  [&](const auto& one) { return one->rows == rows; });
  if (found != read_aheads_.end()) {
    read_aheads_.splice(read_aheads_.begin(), read_aheads_, found);
  } else {
    if (read_aheads_.size() == kMostReadAheads) read_aheads_.pop_back();
    read_aheads_.push_front(std::make_shared<ReadAhead>(rows));
  }
  return read_aheads_.front();
}

Result<size_t> SnapshotTree::Read(InodeId id, uint64_t offset, std::span<char> out) {
  ASSIGN_OR_RETURN(const auto rows, RowsOf(id));
  ASSIGN_OR_RETURN(const SnapshotInode file, SnapshotInode::Load(rows, id));
  if (offset < file.stored().size_bytes) {
    AboutToBlock();
    const std::shared_ptr<ReadAhead> ahead = ReadAheadOf(rows);
    RETURN_IF_ERROR(LockKillably(ahead->mutex));
    ahead->mutex.AssertHeld();
    const MutexLock lock(ahead->mutex, std::adopt_lock);
    ahead->predictor.NoteColdRead(
        StoredId(id), offset, std::min<uint64_t>(out.size(), file.stored().size_bytes - offset));
  }
  return file.Read(offset, out);
}

void SnapshotTree::Stop() {
  const MutexLock lock(mutex_);
  read_aheads_.clear();
}

Result<Attributes> SnapshotTree::Get(InodeId id) {
  if (id != kSnapshotDirectory) {
    ASSIGN_OR_RETURN(const SnapshotInode inode, Load(id));
    return inode.attributes();
  }
  // Its time tells the kernel when the listing has changed.
  const auto snapshots = list();
  const auto since_1970 = snapshots->changed.time_since_epoch();
  const auto seconds = std::chrono::floor<std::chrono::seconds>(since_1970);
  const Timestamp changed{
      seconds.count(),
      static_cast<uint32_t>(std::chrono::nanoseconds(since_1970 - seconds).count())};
  ASSIGN_OR_RETURN(const Inode root, live_.GetInode(kRootInode));
  Attributes directory = BlankInode(S_IFDIR | 0555, root.uid, root.gid, changed);
  directory.id = id;
  directory.link_count = 2 + snapshots->snapshots.size();
  directory.birth_time.reset();
  return directory;
}

Result<InodeId> SnapshotTree::Parent(InodeId directory) {
  if (directory == kSnapshotDirectory) return kRootInode;
  ASSIGN_OR_RETURN(const SnapshotInode inode, Load(directory));
  if (!inode.stored().is_directory()) return Status(ENOTDIR);
  return inode.parent();
}

Result<InodeId> SnapshotTree::Find(InodeId parent, std::string_view name) {
  if (name == ".") return parent;
  if (name == "..") return Parent(parent);
  if (parent != kSnapshotDirectory) {
    ASSIGN_OR_RETURN(const SnapshotInode directory, Load(parent));
    return directory.Find(name);
  }
  RETURN_IF_ERROR(CheckName(name));
  const auto snapshots = list();
  for (const tiering::SnapshotInfo& snapshot : snapshots->snapshots) {
    if (snapshot.name == name) return IdInSlot(snapshot.slot, kRootInode);
  }
  return Status(ENOENT);
}

Result<Attributes> SnapshotTree::Lookup(InodeId parent, std::string_view name) {
  ASSIGN_OR_RETURN(const InodeId id, Find(parent, name));
  return Get(id);
}

Status SnapshotTree::List(InodeId directory, uint64_t first_cookie,
                          absl::FunctionRef<bool(const Entry&)> visit) {
  if (directory != kSnapshotDirectory) {
    ASSIGN_OR_RETURN(const SnapshotInode inode, Load(directory));
    return inode.List(first_cookie, visit);
  }
  // The slot is the cookie, so that deleting a snapshot during a listing hides no other.
  std::vector<tiering::SnapshotInfo> snapshots = list()->snapshots;
  std::sort(snapshots.begin(), snapshots.end(),
            [](const auto& a, const auto& b) { return a.slot < b.slot; });
  for (const tiering::SnapshotInfo& snapshot : snapshots) {
    const Entry entry{directory, snapshot.name, kFirstEntryCookie + snapshot.slot,
                      IdInSlot(snapshot.slot, kRootInode), S_IFDIR};
    if (entry.cookie >= first_cookie && !visit(entry)) break;
  }
  return {};
}

}  // namespace hotrapfs::objstore
