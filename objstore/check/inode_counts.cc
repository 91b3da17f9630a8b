// The passes that compare inodes and totals with what was seen.

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// An inode without a name is either an orphan, which the next mount frees, or lost.
Status SortNameless(Inspection& inspection, Census& census) {
  IdSet orphans;
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view) {
    const InodeFacts* const inode = census.inodes.Find(fields.inode());
    const DirectoryFacts* const directory = census.directories.Find(fields.inode());
    if (inode != nullptr && inode->names == 0 && !inode->claims_links && inode->id != kRootInode &&
        (directory == nullptr || directory->entries == 0)) {
      orphans.Add(fields.owner);
    } else {
      inspection.Found(fmt::format("inode {} is wrongly on the orphan list", fields.owner),
                       "took it off");
      inspection.Delete(key);
    }
    return true;
  };
  RETURN_IF_ERROR(inspection.Scan(format::Kind::kOrphan, "orphans", note));

  census.lost -= orphans;
  for (const InodeFacts& inode : census.inodes.rows) {
    const uint64_t id = Number(inode.id);
    if (inode.names > 0 || inode.id == kRootInode) continue;
    if (orphans.Contains(id) || census.lost.Contains(id)) continue;
    inspection.Found(fmt::format("inode {} has no name", id),
                     fmt::format("named it '/lost+found/#{}'", id));
    census.lost.Add(id);
  }
  return {};
}

class InodeCorrection {
 public:
  InodeCorrection(Inspection& inspection, Inode& inode) : inspection_(inspection), inode_(inode) {}

  // `explained` is for what follows from a fault that has been reported.
  template <typename T>
  void Expect(std::string_view what, T& field, T seen, bool explained = false) {
    if (field == seen) return;
    if (!explained) {
      inspection_.Found(
          fmt::format("inode {} has {} {}, which should be {}", Number(inode_.id), what,
                      static_cast<uint64_t>(field), static_cast<uint64_t>(seen)),
          "corrected it");
    }
    field = seen;
    inspection_.Put(format::InodeKey(inode_.id), format::EncodeInode(inode_));
  }

 private:
  Inspection& inspection_;
  Inode& inode_;
};

void ReconcileInode(Inspection& inspection, Census& census, const InodeFacts& seen, Inode inode) {
  InodeCorrection correction(inspection, inode);
  const bool lost = census.lost.Contains(Number(inode.id));
  correction.Expect("the xattr flag", inode.has_xattrs, seen.has_xattrs);
  correction.Expect("allocated bytes", inode.allocated_bytes, seen.allocated_bytes,
                    census.damaged.Contains(Number(inode.id)));
  if (!inode.is_directory()) {
    correction.Expect("link count", inode.link_count, seen.names, lost);
    return;
  }
  const DirectoryFacts& directory = *census.directories.Find(inode.id);
  const bool named = seen.names > 0 || inode.id == kRootInode;
  correction.Expect("link count", inode.link_count, (named ? 2 : 0) + seen.subdirectories, lost);
  if (named) correction.Expect("parent", inode.parent, seen.names > 0 ? seen.parent : kRootInode);
  correction.Expect("entry count", inode.entry_count, directory.entries, directory.mended);
  correction.Expect("next cookie", inode.next_cookie,
                    std::max({inode.next_cookie, directory.greatest_cookie + 1, kFirstEntryCookie}),
                    directory.mended);
  correction.Expect("first cookie", inode.first_cookie,
                    std::min({inode.first_cookie, directory.least_cookie, inode.next_cookie}));
}

}  // namespace

Status ReconcileInodes(Inspection& inspection, Census& census) {
  RETURN_IF_ERROR(SortNameless(inspection, census));
  const auto reconcile = [&](std::string_view, const format::Key& key, std::string_view value) {
    const InodeFacts* const seen = census.inodes.Find(key.inode());
    std::optional<Inode> inode = format::DecodeInode(key.inode(), value);
    if (seen != nullptr && inode && inode->type() == seen->type) {
      ReconcileInode(inspection, census, *seen, *std::move(inode));
    }
    return true;  // the survey has reported those that do not decode
  };
  return inspection.Scan(format::Kind::kInode, "link counts", reconcile);
}

Status ReconcileTotals(Inspection& inspection, Census& census) {
  const Result<bool> loaded = inspection.database().LoadSuperblock();
  if (loaded.code() != EBADMSG) RETURN_IF_ERROR(loaded.status());
  const Superblock claimed = inspection.database().superblock();

  Superblock seen{.next_inode = claimed.next_inode, .inodes = census.inodes.rows.size()};
  for (const InodeFacts& inode : census.inodes.rows) {
    seen.next_inode = std::max(seen.next_inode, Number(inode.id) + 1);
    seen.logical_bytes += inode.allocated_bytes;
  }
  for (const ObjectFacts& object : census.objects.rows) {
    if (object.references == 0) continue;
    ++seen.objects;
    seen.unique_bytes += object.size_bytes;
  }
  inspection.report().inodes = seen.inodes;
  inspection.report().objects = seen.objects;
  if (seen == claimed) return {};

  // Almost any other fault puts the totals out, and is the one worth reading about.
  if (inspection.report().faults == 0) {
    const auto describe = [](const Superblock& totals) {
      return fmt::format("{} inodes below {} with {} bytes, and {} objects with {} bytes",
                         totals.inodes, totals.next_inode, totals.logical_bytes, totals.objects,
                         totals.unique_bytes);
    };
    inspection.Found(
        fmt::format("the totals are {}, but should be {}", describe(claimed), describe(seen)),
        "corrected them");
  }
  inspection.Put(format::SuperblockKey(), format::EncodeSuperblock(seen));
  return inspection.Commit();
}

}  // namespace hotrapfs::objstore
