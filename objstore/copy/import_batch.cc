#include "objstore/copy/import_batch.h"

#include "base/text.h"
#include "objstore/rows/directory.h"
#include "objstore/rules/protection.h"

namespace hotrapfs::objstore {
namespace {

// Estimates of the rows that a commit writes, without names and xattrs.
constexpr uint64_t kRowBytesPerItem = 100;
constexpr uint64_t kRowBytesPerChunk = 70;
constexpr int kMaxImportAttempts = 100;

// Failures that come from someone else changing the destination, and concern one item alone.
bool IsConflict(const Status& status) {
  return status.code() == ENOENT || status.code() == EEXIST || status.code() == EMLINK ||
         status.code() == EPERM;
}

}  // namespace

bool ImportBatch::full(uint64_t more_bytes) const {
  return data_bytes_ + more_bytes >= volume_.engine.bulk_bytes() / 2 ||
         row_bytes_ >= tiering::Transaction::kSoftLimitBytes;
}

void ImportBatch::Add(ImportItem item) {
  row_bytes_ += kRowBytesPerItem + 2 * item.name.size() + item.attributes.symlink_target.size();
  for (const Xattr& xattr : item.xattrs) row_bytes_ += xattr.name.size() + xattr.value.size();
  for (const SourceChunk& chunk : item.chunks) data_bytes_ += chunk.bytes.size();
  row_bytes_ += kRowBytesPerChunk * item.chunks.size();
  chunks_ += item.chunks.size();
  items_.push_back(std::move(item));
}

Status ImportBatch::Commit() {
  if (items_.empty()) return {};
  // Deleted files may still have pins. Only the Edit shows what is pinned, and then it is too late.
  std::ignore =
      volume_.FreeingOrphansIfFull([&] { return volume_.engine.CheckPinFits(data_bytes_); });
  ASSIGN_OR_RETURN(const tiering::Reservation room, volume_.Reserve(data_bytes_ + row_bytes_));
  for (int attempt = 1;; ++attempt) {
    ASSIGN_OR_RETURN(const bool committed, TryCommit());
    if (committed) break;
    if (attempt == kMaxImportAttempts) return Status(EAGAIN, "deletions keep undoing the import");
  }
  for (const auto& [id, name] : changed_) {
    if (volume_.lookups.IsHeld(id) || id == kRootInode) invalidate_(id, name);
  }
  items_.clear();
  changed_.clear();
  chunks_ = data_bytes_ = row_bytes_ = pinned_bytes_ = 0;
  return {};
}

Result<bool> ImportBatch::TryCommit() {
  ObjectWriter writer(volume_.rows, volume_.verifier, chunks_, data_bytes_);
  std::vector<ObjectWriter::Handle> handles;
  for (const ImportItem& item : items_) {
    for (const SourceChunk& chunk : item.chunks) {
      ASSIGN_OR_RETURN(handles.emplace_back(), writer.Put(chunk.bytes, chunk.digest, false));
    }
  }
  RETURN_IF_ERROR(writer.Finish());

  // The reservation covers the rows. Waiting for room to grow could mean waiting for a safepoint,
  // which waits for this writer's table.
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(volume_.rows, tiering::Intent::kKeep));
  writer.Attach(edit);
  std::vector<ObjectRef> objects;
  for (const ObjectWriter::Handle handle : handles) {
    ASSIGN_OR_RETURN(const auto object, writer.Resolve(edit, handle));
    if (!object) return false;
    objects.push_back(*object);
  }
  std::span<const ObjectRef> rest = objects;
  for (ImportItem& item : items_) {
    const Status applied = Apply(edit, item, rest.first(item.chunks.size()));
    rest = rest.subspan(item.chunks.size());
    if (!IsConflict(applied)) {
      RETURN_IF_ERROR(applied);
    } else if (!item.name.empty()) {
      report_.AddProblem(
          fmt::format("{}: cannot add it: {}", Quoted(item.path), applied.message()));
    }
  }
  if (pinned_bytes_ > 0) RETURN_IF_ERROR(volume_.engine.CheckPinFits(pinned_bytes_));
  RETURN_IF_ERROR(edit.Commit());
  UpdateHolds();
  return true;
}

Result<Inode*> ImportBatch::FindPlace(Edit& edit, const ImportItem& item) {
  ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, item.parent->id));
  RETURN_IF_ERROR(CheckMayAdd(*directory));
  if (item.name.empty()) return directory;
  ASSIGN_OR_RETURN(const auto taken, volume_.rows.FindEntry(directory->id, item.name));
  if (taken) return Status(EEXIST);
  return directory;
}

Status ImportBatch::Apply(Edit& edit, ImportItem& item, std::span<const ObjectRef> objects) {
  if (item.action == ImportItem::Action::kFinishDirectory) return FinishDirectory(edit, item);
  ASSIGN_OR_RETURN(Inode* const directory, FindPlace(edit, item));
  const bool is_new = item.action == ImportItem::Action::kCreate;
  Inode* inode = nullptr;
  if (is_new) {
    inode = &edit.Add(item.attributes);
    inode->parent = directory->id;
    inode->pinned = directory->pinned;
    for (const Xattr& xattr : item.xattrs) edit.PutXattr(*inode, xattr.name, xattr.value);
    item.inode->id = inode->id;
  } else {
    ASSIGN_OR_RETURN(inode, edit.Change(item.inode->id));
    if (inode->unlinked() && !item.inode->held) return Status(ENOENT);
    if (inode->link_count >= kMaxLinks) return Status(EMLINK);
  }

  for (size_t i = 0; i < objects.size(); ++i) {
    const SourceChunk& chunk = item.chunks[i];
    edit.ReplaceChunk(*inode, chunk.index, {}, chunk.layout.Onto(objects[i]));
    if (inode->pinned) pinned_bytes_ += chunk.bytes.size();
  }

  // A new file that gets no name yet becomes an orphan, and an orphan that gets one stops being so.
  if (is_new ? item.name.empty() : !item.name.empty() && inode->unlinked()) {
    edit.SetOrphan(inode->id, is_new);
    orphan_changes_.emplace_back(item.inode.get(), is_new);
  }
  if (item.name.empty()) return {};
  AddLink(edit, *directory, item.name, *inode);
  ++(inode->is_directory() ? report_.directories : report_.files);
  changed_.emplace(directory->id, item.name);
  changed_.emplace(directory->id, "");
  if (!is_new) changed_.emplace(inode->id, "");
  return {};
}

Status ImportBatch::FinishDirectory(Edit& edit, const ImportItem& item) {
  ASSIGN_OR_RETURN(Inode* const directory, ChangeDirectory(edit, item.inode->id));
  if (directory->protection.any()) return {};  // it keeps the attributes that it has
  ASSIGN_OR_RETURN(const std::vector<Xattr> old, volume_.rows.GetXattrs(*directory));
  for (const Xattr& xattr : old) edit.DeleteXattr(directory->id, xattr.name);
  directory->has_xattrs = false;
  for (const Xattr& xattr : item.xattrs) edit.PutXattr(*directory, xattr.name, xattr.value);
  directory->mode = item.attributes.mode;
  directory->uid = item.attributes.uid;
  directory->gid = item.attributes.gid;
  directory->atime = item.attributes.atime;
  directory->mtime = item.attributes.mtime;
  directory->protection = item.attributes.protection;
  directory->ctime = edit.now();
  changed_.emplace(directory->id, "");
  return {};
}

void ImportBatch::UpdateHolds() {
  for (const auto& [inode, orphan] : std::exchange(orphan_changes_, {})) {
    if (orphan) volume_.lookups.Hold(inode->id);
    volume_.lookups.SetOrphan(inode->id, orphan);
    if (!orphan) volume_.Forget(inode->id, 1);
    inode->held = orphan;
  }
}

}  // namespace hotrapfs::objstore
