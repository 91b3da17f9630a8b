// The calls of Tree that read.

#include "objstore/rules/names.h"
#include "objstore/tree.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

// A listing that steps over this many removed entries to reach the first one stores where it is.
constexpr uint64_t kTombstonesWorthSkipping = 256;

// The lookup is counted before the row is read. So either an unlink that comes meanwhile sees the
// lookup, and keeps the inode, or this sees that the inode is an orphan, and gives ENOENT.
Result<Attributes> HoldInode(Volume& volume, InodeId id) {
  const bool held_orphan = volume.lookups.Hold(id);
  Result<Attributes> found = volume.CurrentAttributes(id);
  if (found.ok() && (found->link_count > 0 || held_orphan)) return found;
  volume.Forget(id, 1);
  return found.ok() ? Status(ENOENT) : found.status();
}

// If the inode has just gone, a rename may have put another under its name, which never vanishes.
Result<Attributes> HoldEntry(Volume& volume, Entry entry) {
  while (true) {
    Result<Attributes> found = HoldInode(volume, entry.id);
    if (found.code() != ENOENT) return found;
    const InodeId gone = entry.id;
    ASSIGN_OR_RETURN(entry, GetEntry(volume.rows, entry.parent, entry.name));
    if (entry.id == gone) {
      return Error(EBADMSG, "inode {} is missing; run 'hotrapfs check --repair'", Number(gone));
    }
  }
}

bool Offer(Volume& volume, const Entry& entry, Listing listing, Tree::EntryVisitor take) {
  DirectoryEntry offered{entry.name, entry.id, entry.type, entry.cookie};
  if (listing == Listing::kNames) return take(offered);
  const Result<Attributes> held = HoldEntry(volume, entry);
  if (held.code() == ENOENT) return true;
  // A damaged inode is still listed, and fails when it is looked up.
  if (!held.ok()) return take(offered);
  offered.id = held->id;
  offered.type = held->mode & S_IFMT;
  offered.attributes = &*held;
  if (take(offered)) return true;
  volume.Forget(held->id, 1);
  return false;
}

// Returns whether the listing goes on.
bool OfferDots(InodeId directory, InodeId parent, uint64_t cookie, Tree::EntryVisitor take) {
  return (cookie >= kDotCookie || take({".", directory, S_IFDIR, kDotCookie})) &&
         (cookie >= kDotDotCookie || take({"..", parent, S_IFDIR, kDotDotCookie}));
}

// No entry can appear below the first live one, because cookies only rise.
Status RaiseFirstCookie(Volume& volume, InodeId id, uint64_t cookie) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(volume.rows, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(Inode* const directory, edit.Change(id));
  directory->first_cookie = std::max(directory->first_cookie, cookie);
  edit.MarkMinor();
  return edit.Commit();
}

Status ListInSnapshot(SnapshotTree& snapshots, InodeId directory, uint64_t cookie, Listing listing,
                      Tree::EntryVisitor take) {
  ASSIGN_OR_RETURN(const InodeId parent, snapshots.Parent(directory));
  if (!OfferDots(directory, parent, cookie, take)) return {};
  // Snapshots come and go, so the kernel must ask for each by name.
  const bool names_only = listing == Listing::kNames || directory == kSnapshotDirectory;
  return snapshots.List(directory, std::min(cookie, UINT64_MAX - 1) + 1, [&](const Entry& entry) {
    const Result<Attributes> found = names_only ? Status(ENODATA) : snapshots.Get(entry.id);
    return take({entry.name, entry.id, entry.type, entry.cookie, found.ok() ? &*found : nullptr});
  });
}

}  // namespace

Result<Attributes> Tree::Lookup(InodeId parent, std::string_view name) {
  if (parent == kSnapshotDirectory && name == "..") return HoldInode(volume_, kRootInode);
  if (IsInSnapshot(parent)) return volume_.snapshots.Lookup(parent, name);
  if (name == ".") return HoldInode(volume_, parent);
  if (name == "..") {
    ASSIGN_OR_RETURN(const Inode directory, volume_.rows.GetDirectory(parent));
    return HoldInode(volume_, directory.parent);
  }
  Result<Entry> entry = GetEntry(volume_.rows, parent, name);
  if (entry.code() == ENOENT && volume_.snapshots.IsDirectoryName(parent, name)) {
    return volume_.snapshots.Get(kSnapshotDirectory);
  }
  RETURN_IF_ERROR(entry.status());
  return HoldEntry(volume_, *std::move(entry));
}

Status Tree::List(InodeId directory, uint64_t cookie, Listing listing, EntryVisitor take) {
  if (IsInSnapshot(directory))
    return ListInSnapshot(volume_.snapshots, directory, cookie, listing, take);
  ASSIGN_OR_RETURN(const Inode listed, volume_.rows.GetDirectory(directory));
  if (cookie == 0) volume_.access_times.Touch(listed);
  if (!OfferDots(directory, listed.parent, cookie, take)) return {};
  if (cookie >= listed.next_cookie) return {};

  std::optional<uint64_t> first_seen;
  RETURN_IF_ERROR(volume_.rows.ScanEntries(listed, cookie + 1, [&](const Entry& entry) {
    if (!first_seen) first_seen = entry.cookie;
    return Offer(volume_, entry, listing, take);
  }));
  if (cookie < listed.first_cookie && first_seen > listed.first_cookie + kTombstonesWorthSkipping) {
    // Only the next listing's speed depends on it, so a store that cannot be written may refuse.
    static_cast<void>(RaiseFirstCookie(volume_, directory, *first_seen));
  }
  return {};
}

}  // namespace hotrapfs::objstore
