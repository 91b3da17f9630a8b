#include "objstore/import.h"

#include <unistd.h>

#include <map>
#include <utility>

#include "base/blocking.h"
#include "base/text.h"
#include "objstore/copy/import_batch.h"
#include "objstore/rules/names.h"
#include "objstore/rules/xattr_rules.h"

namespace hotrapfs::objstore {
namespace {

// Each level keeps a descriptor open.
constexpr int kMaxImportDepth = 512;
// So that the chunks of a very sparse file cannot make a commit too large.
constexpr size_t kMaxChunksPerItem = 1024;

// Only root may give files away or protect them. Anyone else gets them as their own, as with rsync.
void LimitOwner(Inode& inode, uid_t user, gid_t group) {
  if (user == 0) return;
  inode.protection = {};
  if (std::exchange(inode.uid, user) != user) inode.mode &= ~S_ISUID;
  if (inode.gid == group || group_member(inode.gid) != 0) return;
  inode.gid = group;
  inode.mode &= ~S_ISGID;
}

// Walks the source, and turns what the destination lacks into items. A fault of one source file is
// a problem in the report; a Status from here ends the import.
class Importer {
 public:
  Importer(Volume& volume, Invalidator invalidate, Progress progress,
           std::optional<dev_t> mount_device)
      : volume_(volume),
        progress_(progress),
        mount_device_(mount_device),
        batch_(volume, invalidate, report_) {}

  Result<CopyReport> Run(int source_fd, InodeId destination) {
    RETURN_IF_ERROR(volume_.rows.GetDirectory(destination).status());
    ASSIGN_OR_RETURN(SourceFile source, SourceFile::Stat(source_fd, "."));
    if (source.status().st_dev == mount_device_) {
      return Status(EINVAL, "the source is in the store itself; use cp, which shares the data");
    }
    ImportItem top{.inode = std::make_shared<ImportedInode>(volume_, destination), .path = "."};
    RETURN_IF_ERROR(Read(source, top));
    RETURN_IF_ERROR(ImportDirectory(source, std::move(top), 0));
    RETURN_IF_ERROR(batch_.Commit());
    RETURN_IF_ERROR(volume_.engine.Sync());
    return std::move(report_);
  }

 private:
  struct HardLink {
    std::shared_ptr<ImportedInode> inode;
    uint64_t names_left = 0;
  };

  Status Skip(const std::string& path, const Status& why) {
    report_.AddProblem(fmt::format("{}: {}", Quoted(path), why.message()));
    return {};
  }

  Status Queue(ImportItem item) {
    batch_.Add(std::move(item));
    return batch_.full() ? batch_.Commit() : Status();
  }

  Status ReportProgress() {
    return progress_({"copying", Step::Unit::kBytes, report_.bytes}) ? Status() : Status(ECANCELED);
  }

  Status Read(SourceFile& source, ImportItem& item) {
    RETURN_IF_ERROR(source.Open());
    ASSIGN_OR_RETURN(item.attributes, source.Describe(Timestamp::Now(volume_.rows.clock())));
    LimitOwner(item.attributes, user_, group_);
    ASSIGN_OR_RETURN(item.xattrs, source.ReadXattrs());
    std::erase_if(item.xattrs, [&](const Xattr& xattr) {
      if (CheckXattrName(xattr.name).ok()) return false;
      report_.AddProblem(fmt::format("{}: its attribute {} cannot be stored", Quoted(item.path),
                                     Quoted(xattr.name)));
      return true;
    });
    return CheckXattrsFit(item.xattrs);
  }

  Result<std::optional<Attributes>> FindExisting(const ImportItem& item) {
    if (item.parent->id == InodeId{}) return std::nullopt;
    ASSIGN_OR_RETURN(const auto entry, volume_.rows.FindEntry(item.parent->id, item.name));
    if (!entry) return std::nullopt;
    ASSIGN_OR_RETURN(const Attributes existing, volume_.CurrentAttributes(entry->id));
    return existing;
  }

  static bool IsSame(const struct stat& source, const Attributes& existing) {
    if ((source.st_mode & S_IFMT) != (existing.mode & S_IFMT)) return false;
    const Timestamp mtime{source.st_mtim.tv_sec, static_cast<uint32_t>(source.st_mtim.tv_nsec)};
    return existing.is_directory() ||
           (existing.mtime == mtime &&
            existing.size_bytes == static_cast<uint64_t>(source.st_size));
  }

  // The inode that an earlier name of this file was given, if any.
  std::shared_ptr<ImportedInode> TakeLink(const struct stat& source) {
    const auto found = links_.find({source.st_dev, source.st_ino});
    if (found == links_.end()) return nullptr;
    std::shared_ptr<ImportedInode> inode = found->second.inode;
    if (--found->second.names_left == 0) links_.erase(found);
    return inode;
  }

  void NoteLinks(const struct stat& source, const std::shared_ptr<ImportedInode>& inode) {
    if (source.st_nlink > 1) links_[{source.st_dev, source.st_ino}] = {inode, source.st_nlink - 1};
  }

  Status ImportName(int directory_fd, ImportItem item, int depth) {
    RETURN_IF_ERROR(ReportProgress());
    if (const Status valid = CheckName(item.name); !valid.ok()) return Skip(item.path, valid);
    Result<SourceFile> source = SourceFile::Stat(directory_fd, item.name);
    if (!source.ok()) return Skip(item.path, source.status());
    const struct stat& status = source->status();
    if (status.st_dev == mount_device_) {
      return Skip(item.path, Status(EINVAL, "left out, because it is the store itself"));
    }
    ASSIGN_OR_RETURN(const auto existing, FindExisting(item));
    if (existing && !IsSame(status, *existing)) {
      return Skip(item.path, Status(EEXIST, "a different file of this name exists, and was kept"));
    }

    const std::shared_ptr<ImportedInode> linked = TakeLink(status);
    item.inode = linked != nullptr ? linked
                                   : std::make_shared<ImportedInode>(
                                         volume_, existing ? existing->id : InodeId{});
    if (existing && !existing->is_directory()) {
      if (linked == nullptr) item.inode->takes_links = !existing->protection.any();
      if (linked == nullptr) NoteLinks(status, item.inode);
      ++report_.skipped;
      return {};
    }
    if (linked != nullptr && !linked->takes_links) {
      return Skip(item.path, Status(EPERM, "it is a link to a file that chattr protects"));
    }
    if (linked != nullptr) return Queue(std::move(item));

    if (const Status read = Read(*source, item); !read.ok()) return Skip(item.path, read);
    item.action = ImportItem::Action::kCreate;
    if (!item.attributes.is_directory()) return ImportFile(*source, std::move(item));
    if (!existing) {
      // Private until it is settled, since it has no ACL before then.
      ImportItem bare = item;
      bare.attributes.mode = S_IFDIR | S_IRWXU;
      bare.xattrs.clear();
      bare.attributes.protection = {};
      RETURN_IF_ERROR(Queue(std::move(bare)));
    }
    return ImportDirectory(*source, std::move(item), depth + 1);
  }

  Status ImportDirectory(const SourceFile& source, ImportItem item, int depth) {
    const Result<std::vector<std::string>> names =
        depth <= kMaxImportDepth ? source.ListNames() : Status(ELOOP, "it is nested too deeply");
    if (!names.ok()) return Skip(item.path, names.status());
    for (const std::string& name : *names) {
      ImportItem child{.parent = item.inode, .name = name, .path = item.path + "/" + name};
      RETURN_IF_ERROR(ImportName(source.fd(), std::move(child), depth));
    }
    item.action = ImportItem::Action::kFinishDirectory;
    return Queue(std::move(item));
  }

  Status ImportFile(SourceFile& source, ImportItem item) {
    const std::string name = std::exchange(item.name, {});
    uint64_t item_bytes = 0;
    while (S_ISREG(source.status().st_mode)) {
      Result<std::optional<SourceChunk>> chunk = source.NextChunk();
      if (!chunk.ok()) return Skip(item.path, chunk.status());
      if (!*chunk) break;
      if (batch_.full(item_bytes) || item.chunks.size() == kMaxChunksPerItem) {
        ImportItem rest{.inode = item.inode, .parent = item.parent, .path = item.path};
        batch_.Add(std::exchange(item, std::move(rest)));
        RETURN_IF_ERROR(batch_.Commit());
        RETURN_IF_ERROR(ReportProgress());
        item_bytes = 0;
      }
      item_bytes += (*chunk)->bytes.size();
      report_.bytes += (*chunk)->bytes.size();
      item.chunks.push_back(**std::move(chunk));
    }
    NoteLinks(source.status(), item.inode);
    item.name = name;
    return Queue(std::move(item));
  }

  Volume& volume_;
  const Progress progress_;
  const std::optional<dev_t> mount_device_;
  const uid_t user_ = geteuid();
  const gid_t group_ = getegid();
  CopyReport report_;
  ImportBatch batch_;
  std::map<std::pair<dev_t, ino_t>, HardLink> links_;
};

}  // namespace

Result<CopyReport> Import(Store& store, int source_fd, InodeId destination, Invalidator invalidate,
                          Progress progress, std::optional<dev_t> mount_device) {
  if (store.read_only()) return Status(EROFS);
  AboutToBlock();
  return Importer(store.volume(), invalidate, progress, mount_device).Run(source_fd, destination);
}

}  // namespace hotrapfs::objstore
