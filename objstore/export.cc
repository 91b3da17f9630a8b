#include "objstore/export.h"

#include <fcntl.h>

#include <algorithm>
#include <tuple>
#include <utility>
#include <vector>

#include "base/text.h"
#include "objstore/check/lost_and_found.h"
#include "objstore/check/run_check.h"
#include "objstore/copy/export_tree.h"
#include "objstore/rows/tree_walk.h"
#include "objstore/volume/file_reader.h"

namespace hotrapfs::objstore {
namespace {

Status WriteExactly(int fd, uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t wrote = pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (wrote < 0 && errno == EINTR) continue;
    if (wrote < 0) return ErrnoError("cannot write it");
    offset += wrote;
    bytes.remove_prefix(wrote);
  }
  return {};
}

// Makes the directories, then copies the files in the order that their data has on the slow disk,
// and last gives the directories their attributes.
class Exporter {
 public:
  Exporter(Volume& volume, ExportTree tree, Progress progress, CopyReport report)
      : volume_(volume), tree_(std::move(tree)), progress_(progress), report_(std::move(report)) {}

  Result<CopyReport> Run() {
    const auto note = [this](InodeId parent, const std::string& name, const Status& status) {
      return Note(parent, name, status);
    };
    const auto list = [&](const Entry& entry, const Inode& inode) {
      return note(entry.parent, entry.name, List(entry, inode));
    };
    RETURN_IF_ERROR(WalkTree(volume_.rows, kRootInode, list, note));

    std::sort(files_.begin(), files_.end(), [](const Name& a, const Name& b) {
      return std::tie(a.first_object, a.id) < std::tie(b.first_object, b.id);
    });
    for (const Name& file : files_) RETURN_IF_ERROR(Note(file.parent, file.name, Copy(file)));

    std::reverse(directories_.begin(), directories_.end());
    directories_.push_back({{}, kRootInode, kRootInode, "."});
    for (const Name& directory : directories_) {
      RETURN_IF_ERROR(Note(directory.parent, directory.name, CopyAttributes(directory)));
    }
    for (const Name& name : unfinished_)
      RETURN_IF_ERROR(Note(name.parent, name.name, Finish(name)));
    RETURN_IF_ERROR(tree_.Sync());
    return std::move(report_);
  }

 private:
  struct Name {
    ObjectId first_object{};
    InodeId id{};
    InodeId parent{};
    std::string name;
  };

  // Reports the failure of one file, and returns those that would befall all the others too.
  Status Note(InodeId parent, const std::string& name, const Status& status) {
    if (status.ok() || status.code() == ECANCELED) return status;
    Status named = status.In(Quoted(tree_.PathOf(parent, name)));
    if (destination_failed_) return named;
    report_.AddProblem(named.message());
    return {};
  }

  // ext4 also says ENOSPC of an xattr that is too long, so only making and writing count here.
  Status NoteIfFull(Status status) {
    destination_failed_ = status.code() == ENOSPC || status.code() == EDQUOT;
    return status;
  }

  Status List(const Entry& entry, const Inode& inode) {
    if (!progress_({"listing", Step::Unit::kFiles, files_.size()})) return Status(ECANCELED);
    Name name{{}, entry.id, entry.parent, entry.name};
    if (inode.is_directory()) {
      RETURN_IF_ERROR(NoteIfFull(tree_.MakeDirectory(entry)));
      ++report_.directories;
      directories_.push_back(std::move(name));
      return {};
    }
    RETURN_IF_ERROR(volume_.rows.ScanChunks(inode, 0, UINT64_MAX, [&](uint64_t, const auto& chunk) {
      if (!chunk.empty()) name.first_object = chunk.extents().front().object;
      return chunk.empty();
    }));
    files_.push_back(std::move(name));
    return {};
  }

  Status Copy(const Name& file) {
    RETURN_IF_ERROR(ReportProgress());
    const bool is_link = last_made_ != nullptr && last_made_->id == file.id;
    RETURN_IF_ERROR(NoteIfFull(is_link ? Link(*last_made_, file) : Make(file)));
    ++report_.files;
    if (is_link) return {};
    last_made_ = &file;
    return CopyAttributes(file);
  }

  Result<UniqueFd> OpenParent(const Name& file) {
    ASSIGN_OR_RETURN(const int borrowed, tree_.Open(file.parent));
    return UniqueFd(fcntl(borrowed, F_DUPFD_CLOEXEC, 0));
  }

  Status Link(const Name& first, const Name& file) {
    ASSIGN_OR_RETURN(const UniqueFd from, OpenParent(first));
    ASSIGN_OR_RETURN(const int to, tree_.Open(file.parent));
    if (linkat(from.get(), first.name.c_str(), to, file.name.c_str(), 0) == 0) return {};
    return ErrnoError("cannot link it");
  }

  Status Make(const Name& file) {
    ASSIGN_OR_RETURN(const Inode inode, volume_.rows.GetInode(file.id));
    ASSIGN_OR_RETURN(const int parent, tree_.Open(file.parent));
    const char* const name = file.name.c_str();
    constexpr mode_t kPrivate = S_IRUSR | S_IWUSR;
    if (!inode.is_file()) {
      const int made = inode.is_symlink()
                           ? symlinkat(inode.symlink_target.c_str(), parent, name)
                           : mknodat(parent, name, inode.type() | kPrivate, inode.device);
      return made == 0 ? Status() : ErrnoError("cannot make it");
    }
    const UniqueFd fd(openat(parent, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, kPrivate));
    if (!fd.valid()) return ErrnoError("cannot make it");
    const uint64_t bytes_before = report_.bytes;
    damage_ = {};
    Status copied = CopyData(inode, fd.get());
    if (copied.ok() && damage_.ok()) return {};
    // A partial file must not pass for the whole.
    if (copied.ok() && report_.bytes > bytes_before) {
      const Result<std::string> kept = MoveToLostAndFound(file);
      if (kept.ok()) {
        return Error(damage_.code(), "{}; the rest of it is in {}", damage_.message(),
                     Quoted(*kept));
      }
    }
    report_.bytes = bytes_before;
    ASSIGN_OR_RETURN(const int directory, tree_.Open(file.parent));
    unlinkat(directory, name, 0);
    copied.Update(damage_);
    return copied;
  }

  // Returns its new path.
  Result<std::string> MoveToLostAndFound(const Name& file) {
    if (!lost_and_found_) {
      ASSIGN_OR_RETURN(Entry entry, FindLostAndFound(volume_.rows));
      if (entry.id == InodeId{}) {
        entry.id = InodeId{volume_.rows.superblock().next_inode};
        RETURN_IF_ERROR(tree_.MakeDirectory(entry));
      }
      lost_and_found_ = entry.id;
    }
    const std::string name = fmt::format("#{}.partial", Number(file.id));
    ASSIGN_OR_RETURN(const UniqueFd from, OpenParent(file));
    ASSIGN_OR_RETURN(const int to, tree_.Open(*lost_and_found_));
    if (renameat(from.get(), file.name.c_str(), to, name.c_str()) != 0) {
      return ErrnoError("cannot move it");
    }
    return tree_.PathOf(*lost_and_found_, name);
  }

  Status CopyData(const Inode& file, int fd) {
    Status status;
    RETURN_IF_ERROR(
        volume_.rows.ScanChunks(file, 0, UINT64_MAX, [&](uint64_t index, const auto& chunk) {
          status = CopyChunk(file.id, index, chunk, fd);
          return status.ok();
        }));
    RETURN_IF_ERROR(status);
    if (file.allocated_bytes == file.size_bytes && damage_.ok()) return {};
    if (ftruncate(fd, static_cast<off_t>(file.size_bytes)) != 0)
      return ErrnoError("cannot size it");
    return {};
  }

  Status CopyChunk(InodeId id, uint64_t index, const ChunkMap& chunk, int fd) {
    if (chunk.empty()) return {};
    const uint64_t start = ChunkStart(index);
    const auto read = [&](uint32_t first, uint32_t limit) {
      FileReader reader(volume_, id, tiering::ReadKind::kBulk);
      return reader.Read(start + first, std::span(buffer_).subspan(first, limit - first)).status();
    };
    const Status whole = chunk.has_lost_data() ? Status(EBADMSG, "its data is damaged or lost")
                                               : read(0, chunk.extents().back().end());
    damage_.Update(whole);
    for (const Extent& extent : chunk.extents()) {
      const bool worth_trying = !extent.lost() && chunk.extents().size() > 1;
      if (!whole.ok() && !(worth_trying && read(extent.offset, extent.end()).ok())) continue;
      const std::string_view bytes = std::string_view(buffer_).substr(extent.offset, extent.length);
      RETURN_IF_ERROR(WriteExactly(fd, start + extent.offset, bytes));
      report_.bytes += bytes.size();
    }
    return ReportProgress();
  }

  Status CopyAttributes(const Name& name) {
    ASSIGN_OR_RETURN(const Inode inode, volume_.rows.GetInode(name.id));
    ASSIGN_OR_RETURN(const std::vector<Xattr> xattrs, volume_.rows.GetXattrs(inode));
    ASSIGN_OR_RETURN(const int parent, tree_.Open(name.parent));
    if (inode.protection.any() || !inode.preallocated.empty()) unfinished_.push_back(name);
    return SetAttributes(parent, name.name, inode, xattrs);
  }

  Status Finish(const Name& name) {
    ASSIGN_OR_RETURN(const Inode inode, volume_.rows.GetInode(name.id));
    ASSIGN_OR_RETURN(const int parent, tree_.Open(name.parent));
    return SetRoomAndFlags(parent, name.name, inode);
  }

  Status ReportProgress() {
    const uint64_t total = volume_.rows.superblock().logical_bytes;
    if (progress_({"copying", Step::Unit::kBytes, report_.bytes, total})) return {};
    return Status(ECANCELED);
  }

  Volume& volume_;
  ExportTree tree_;
  const Progress progress_;
  CopyReport report_;
  std::vector<Name> directories_;  // each after its parent
  std::vector<Name> files_;
  std::vector<Name> unfinished_;  // those that need SetRoomAndFlags
  const Name* last_made_ = nullptr;
  std::optional<InodeId> lost_and_found_;
  Status damage_;  // the first failure to read the file that is being copied
  bool destination_failed_ = false;
  std::string buffer_ = std::string(kChunkBytes, '\0');
};

// Damaged files are left for the copy to report, which also meets those that the check cannot see.
CopyReport ReportLosses(const RowStore& rows, const CheckReport& checked) {
  CopyReport report;
  for (const Finding& finding : checked.findings) {
    if (finding.loss == Loss::kMetadata) report.AddProblem(finding.description);
  }
  report.problem_count = checked.metadata_losses;
  for (const tiering::Fault& fault : rows.engine().open_report().faults) {
    report.notes.push_back(fault.description);
  }
  return report;
}

}  // namespace

Result<CopyReport> Export(tiering::Options options, const std::string& destination,
                          Progress progress) {
  options.mode = tiering::OpenMode::kSalvage;
  ASSIGN_OR_RETURN(auto rows, RowStore::Open(std::move(options)));
  ASSIGN_OR_RETURN(ExportTree tree, ExportTree::Create(destination));
  ASSIGN_OR_RETURN(const CheckReport checked,
                   RunCheck(*rows, {.depth = CheckDepth::kRows}, progress));
  CopyReport losses = ReportLosses(*rows, checked);
  Volume volume(std::move(rows));
  return Exporter(volume, std::move(tree), progress, std::move(losses)).Run();
}

}  // namespace hotrapfs::objstore
