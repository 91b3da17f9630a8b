// The passes that compare inodes and totals with what was seen.

#include "objstore/check/passes.h"
#include "objstore/rows/preallocated.h"

namespace hotrapfs::objstore {
namespace {

// More than a store makes between two safepoints. After rows are lost, inode numbers skip this
// many, since a number that left no trace here may live on in a backup's or a mail client's index.
constexpr uint64_t kInodeNumberGap = uint64_t{1} << 26;

Status SurveyXattrs(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view) {
    facts.NoteMention(fields.inode());
    if (!facts.inodes.Update(fields.inode(), [](InodeFacts& inode) { inode.has_xattrs = true; })) {
      context.Found(fmt::format("inode {} is missing, but has an xattr", fields.owner),
                    "deleted the xattr");
      context.Delete(key);
    }
    return true;
  };
  return context.Scan(format::Kind::kXattr, "extended attributes", note);
}

// An inode without a name is either an orphan, which the next mount frees, or lost.
Status SortNameless(CheckContext& context, CheckFacts& facts) {
  IdSet orphans;
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view) {
    facts.NoteMention(fields.inode());
    const std::optional<InodeFacts> inode = facts.inodes.Find(fields.inode());
    const std::optional<DirectoryFacts> directory = facts.directories.Find(fields.inode());
    if (inode && inode->names == 0 && !inode->row_has_links && inode->id != kRootInode &&
        (!directory || directory->entries == 0)) {
      orphans.Add(fields.owner);
    } else {
      context.Found(fmt::format("inode {} is wrongly on the orphan list", fields.owner),
                    "took it off");
      context.Delete(key);
    }
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kOrphan, "orphans", note));

  facts.lost -= orphans;
  facts.inodes.ForEach([&](const InodeFacts& inode) {
    const uint64_t id = Number(inode.id);
    if (inode.names > 0 || inode.id == kRootInode) return;
    if (orphans.Contains(id) || facts.lost.Contains(id)) return;
    context.Found(fmt::format("inode {} has no name", id),
                  fmt::format("named it '/lost+found/#{}'", id), Loss::kMetadata);
    if (facts.damaged.Contains(id) &&
        ++context.report().damaged_file_count <= CheckReport::kMaxFindingsListed) {
      context.report().damaged_files.push_back(fmt::format("/lost+found/#{}", id));
    }
    facts.lost.Add(id);
  });
  return context.pages().status();
}

class InodeCorrection {
 public:
  // The counts of an inode that has been `mended` are expected to be out.
  InodeCorrection(CheckContext& context, Inode& inode, bool mended)
      : context_(context), inode_(inode), mended_(mended) {}

  // `explained` is for what follows from a fault that has been reported.
  template <typename T>
  void Expect(std::string_view what, T& field, T seen, bool explained = false) {
    if (field == seen) return;
    if (!explained && !mended_) {
      context_.Found(fmt::format("inode {} has {} {}, which should be {}", Number(inode_.id), what,
                                 static_cast<uint64_t>(field), static_cast<uint64_t>(seen)),
                     "corrected it");
    }
    field = seen;
    context_.Put(format::InodeKey(inode_.id), format::EncodeInode(inode_));
  }

 private:
  CheckContext& context_;
  Inode& inode_;
  const bool mended_;
};

// The ranges are the promise, and the count follows from them.
Status ReconcilePreallocated(CheckContext& context, CheckFacts& facts, Inode& file) {
  if (file.preallocated.empty()) return {};
  const ByteRange all{file.preallocated.all().front().first, file.preallocated.all().back().limit};
  ASSIGN_OR_RETURN(const Holes holes, CountHoles(context.rows(), file, all));
  facts.preallocated_bytes += holes.preallocated_bytes;
  if (holes.preallocated_bytes == file.preallocated_bytes) return {};
  if (!facts.mended.contains(file.id)) {
    context.Found(fmt::format("inode {} has {} bytes preallocated, which should be {}",
                              Number(file.id), file.preallocated_bytes, holes.preallocated_bytes),
                  "corrected it");
  }
  file.preallocated_bytes = holes.preallocated_bytes;
  if (file.preallocated_bytes == 0) file.preallocated = {};
  context.Put(format::InodeKey(file.id), format::EncodeInode(file));
  return {};
}

void ReconcileInode(CheckContext& context, CheckFacts& facts, const InodeFacts& seen, Inode inode) {
  InodeCorrection correction(context, inode, facts.mended.contains(inode.id));
  const bool lost = facts.lost.Contains(Number(inode.id));
  correction.Expect("the xattr flag", inode.has_xattrs, seen.has_xattrs);
  correction.Expect("allocated bytes", inode.allocated_bytes, seen.allocated_bytes);
  if (!inode.is_directory()) {
    correction.Expect("link count", inode.link_count, seen.names, lost);
    if (inode.parent == InodeId{}) correction.Expect("parent", inode.parent, seen.parent, true);
    return;
  }
  const DirectoryFacts directory = facts.directories.Get(inode.id);
  const bool named = seen.names > 0 || inode.id == kRootInode;
  correction.Expect("link count", inode.link_count, (named ? 2 : 0) + seen.subdirectories, lost);
  if (named) correction.Expect("parent", inode.parent, seen.names > 0 ? seen.parent : kRootInode);
  correction.Expect("entry count", inode.entry_count, directory.entries, directory.repaired);
  correction.Expect("next cookie", inode.next_cookie,
                    std::max({inode.next_cookie, directory.greatest_cookie + 1, kFirstEntryCookie}),
                    directory.repaired);
  correction.Expect("first cookie", inode.first_cookie,
                    std::min({inode.first_cookie, directory.least_cookie, inode.next_cookie}));
}

}  // namespace

Status ReconcileInodes(CheckContext& context, CheckFacts& facts) {
  RETURN_IF_ERROR(SurveyXattrs(context, facts));
  RETURN_IF_ERROR(SortNameless(context, facts));
  const auto reconcile = [&](std::string_view, const format::Key& key,
                             std::string_view value) -> Result<bool> {
    const std::optional<InodeFacts> seen = facts.inodes.Find(key.inode());
    std::optional<Inode> inode = format::DecodeInode(key.inode(), value);
    if (seen && inode && inode->type() == seen->type) {
      RETURN_IF_ERROR(ReconcilePreallocated(context, facts, *inode));
      ReconcileInode(context, facts, *seen, *std::move(inode));
    }
    return true;  // the survey has reported those that do not decode
  };
  return context.Scan(format::Kind::kInode, "link counts", reconcile);
}

Status ReconcileTotals(CheckContext& context, CheckFacts& facts) {
  const Result<bool> loaded = context.rows().LoadSuperblock();
  if (loaded.code() != EBADMSG) RETURN_IF_ERROR(loaded.status());
  const Superblock stored = context.rows().superblock();

  Superblock seen{.next_inode = stored.next_inode, .inodes = facts.inodes.size()};
  const uint64_t highest = Number(facts.highest_inode);
  if (context.rows_lost() || stored.next_inode <= highest) {
    seen.next_inode = std::max(stored.next_inode, highest + 1) + kInodeNumberGap;
  }
  facts.inodes.ForEach(
      [&](const InodeFacts& inode) { seen.logical_bytes += inode.allocated_bytes; });
  for (const UnplacedObject& object : facts.unplaced) {
    ++seen.objects;
    seen.unique_bytes += object.whole.length;
  }
  facts.objects.ForEach([&](const ObjectFacts& object) {
    if (object.references == 0) return;
    ++seen.objects;
    seen.unique_bytes += object.size_bytes;
  });
  seen.preallocated_bytes = facts.preallocated_bytes;
  context.report().inodes = seen.inodes;
  context.report().objects = seen.objects;
  if (seen == stored) return {};

  // Almost any other fault puts the totals out, and is the one worth reading about.
  if (context.report().faults == 0) {
    const auto describe = [](const Superblock& totals) {
      return fmt::format(
          "{} inodes below {} with {} bytes and {} preallocated, and {} objects with {} bytes",
          totals.inodes, totals.next_inode, totals.logical_bytes, totals.preallocated_bytes,
          totals.objects, totals.unique_bytes);
    };
    context.Found(
        fmt::format("the totals are {}, but should be {}", describe(stored), describe(seen)),
        "corrected them");
  }
  context.Put(format::SuperblockKey(), format::EncodeSuperblock(seen));
  RETURN_IF_ERROR(context.Commit());
  return context.rows().LoadSuperblock().status();
}

}  // namespace hotrapfs::objstore
