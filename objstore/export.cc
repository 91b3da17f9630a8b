#include "objstore/export.h"

#include <fcntl.h>

#include <optional>
#include <utility>
#include <vector>

#include "base/text.h"
#include "objstore/check/lost_and_found.h"
#include "objstore/check/run_check.h"
#include "objstore/copy/export_queue.h"
#include "objstore/copy/export_tree.h"
#include "objstore/copy/file_assembler.h"
#include "objstore/rows/tree_walk.h"

namespace hotrapfs::objstore {
namespace {

// Makes the directories, then copies the data in the order that it has on the disks, and last gives
// the directories their attributes.
class Exporter {
 public:
  Exporter(RowStore& rows, UniqueFd root, const Workspace& workspace, Progress progress,
           CopyReport report)
      : rows_(rows),
        progress_(progress),
        report_(std::move(report)),
        pages_(workspace.table_bytes(), workspace.temporary_directory),
        tree_(std::move(root), pages_),
        queue_(rows, workspace) {}

  Result<CopyReport> Run() {
    RETURN_IF_ERROR(ListAll());
    const uint64_t listed = tree_.directories().size();
    RETURN_IF_ERROR(
        queue_.Drain([this](const ExportStep& step, const Result<std::string_view>& bytes) {
          return Take(step, bytes);
        }));
    files_.Finish();
    report_.bytes = files_.bytes();

    for (uint64_t number = listed; number-- > 0;) {
      if (unmade_.Contains(number)) continue;
      ASSIGN_OR_RETURN(const ExportName directory, tree_.directories().Get(number));
      RETURN_IF_ERROR(Note(directory, CopyAttributes(directory, rows_.GetInode(directory.id))));
    }
    for (uint64_t index = 0; index < unfinished_.size(); ++index) {
      ASSIGN_OR_RETURN(const ExportName name, unfinished_.Get(index));
      RETURN_IF_ERROR(Note(name, Finish(name)));
    }
    RETURN_IF_ERROR(tree_.Sync());
    return std::move(report_);
  }

 private:
  // Reports the failure of one file, and returns those that would befall all the others too.
  Status Note(const ExportName& name, const Status& status) {
    RETURN_IF_ERROR(pages_.status());
    RETURN_IF_ERROR(queue_.status());
    if (status.ok() || status.code() == ECANCELED) return status;
    Status named = status.In(Quoted(tree_.PathOf(name.directory, name.name)));
    if (destination_failed_) return named;
    report_.AddProblem(named.message());
    return {};
  }

  // ext4 also says ENOSPC of an xattr that is too long, so only making and writing count here.
  Status NoteIfFull(Status status) {
    destination_failed_ = status.code() == ENOSPC || status.code() == EDQUOT;
    return status;
  }

  // The list of directories grows as it is gone through.
  Status ListAll() {
    for (uint64_t number = 0; number < tree_.directories().size(); ++number) {
      ASSIGN_OR_RETURN(const ExportName directory, tree_.directories().Get(number));
      ASSIGN_OR_RETURN(const Inode listed, rows_.GetDirectory(directory.id));
      const auto note = [&](InodeId, const std::string& name, const Status& status) {
        return Note({{}, number, name}, status);
      };
      const auto list = [&](const Entry& entry, const Inode& inode) {
        const ExportName name{entry.id, number, entry.name};
        return Note(name, List(name, inode));
      };
      RETURN_IF_ERROR(WalkDirectory(rows_, listed, list, note));
    }
    return {};
  }

  Status List(const ExportName& name, const Inode& inode) {
    if (!progress_({"listing", Step::Unit::kFiles, names_listed_++})) return Status(ECANCELED);
    if (!inode.is_directory()) return queue_.Add(name, inode);
    // Damage that the check could not see may show a directory twice.
    if (name.id == kRootInode || entered_.Contains(Number(name.id))) return {};
    entered_.Add(Number(name.id));
    const uint64_t number = tree_.directories().size();
    if (lost_and_found_entry_.ok() && lost_and_found_entry_->id == name.id)
      lost_and_found_ = number;
    Status made = NoteIfFull(tree_.AddDirectory(name));
    if (made.ok()) {
      ++report_.directories;
    } else {
      unmade_.Add(number);
    }
    return made;
  }

  Status Take(const ExportStep& step, const Result<std::string_view>& bytes) {
    const uint64_t total = rows_.superblock().logical_bytes;
    if (!progress_({"copying", Step::Unit::kBytes, files_.bytes(), total}))
      return Status(ECANCELED);
    if (step.names_file()) return Note(step.file, Copy(step, bytes));
    const Status staged = NoteIfFull(files_.Stage(step, bytes));
    if (!destination_failed_) return {};  // it is reported with the file's name
    const InodeId id = step.file.id;
    return staged.In(Quoted(GuessPath(rows_, id).value_or(fmt::format("#{}", Number(id)))));
  }

  // The names of a file come one after another.
  Status Copy(const ExportStep& step, const Result<std::string_view>& bytes) {
    const ExportName& file = step.file;
    if (file.id == last_spoilt_) return last_spoilt_by_;
    if (file.id == last_made_.id) {
      RETURN_IF_ERROR(NoteIfFull(Link(last_made_, file)));
      ++report_.files;
      return {};
    }
    ASSIGN_OR_RETURN(const Inode inode, rows_.GetInode(file.id));
    RETURN_IF_ERROR(
        NoteIfFull(inode.is_file() ? MakeFile(step, inode, bytes) : MakeOther(file, inode)));
    ++report_.files;
    last_made_ = file;
    return CopyAttributes(file, inode);
  }

  Status Link(const ExportName& first, const ExportName& file) {
    ASSIGN_OR_RETURN(const UniqueFd from, tree_.OpenToKeep(first.directory));
    ASSIGN_OR_RETURN(const int to, tree_.Open(file.directory));
    if (linkat(from.get(), first.name.c_str(), to, file.name.c_str(), 0) == 0) return {};
    return ErrnoError("cannot link it");
  }

  Status MakeOther(const ExportName& file, const Inode& inode) {
    ASSIGN_OR_RETURN(const int parent, tree_.Open(file.directory));
    const char* const name = file.name.c_str();
    const int made = inode.is_symlink()
                         ? symlinkat(inode.symlink_target.c_str(), parent, name)
                         : mknodat(parent, name, inode.type() | S_IRUSR | S_IWUSR, inode.device);
    return made == 0 ? Status() : ErrnoError("cannot make it");
  }

  Status MakeFile(const ExportStep& step, const Inode& inode,
                  const Result<std::string_view>& bytes) {
    const ExportName& file = step.file;
    ASSIGN_OR_RETURN(const int parent, tree_.Open(file.directory));
    ASSIGN_OR_RETURN(const FileAssembler::Outcome outcome,
                     files_.Complete(step, inode, bytes, parent));
    if (outcome.whole()) return {};
    last_spoilt_ = file.id;
    last_spoilt_by_ = SetApart(file, outcome);
    return last_spoilt_by_;
  }

  // A partial file must not pass for the whole. Returns what is wrong with it.
  Status SetApart(const ExportName& file, const FileAssembler::Outcome& outcome) {
    if (outcome.write_failure.ok() && outcome.written_bytes > 0) {
      const Result<std::string> kept = MoveToLostAndFound(file);
      if (kept.ok()) {
        return Error(outcome.damage.code(), "{}; the rest of it is in {}", outcome.damage.message(),
                     Quoted(*kept));
      }
    }
    files_.Uncount(outcome.written_bytes);
    ASSIGN_OR_RETURN(const int directory, tree_.Open(file.directory));
    unlinkat(directory, file.name.c_str(), 0);
    return outcome.write_failure.ok() ? outcome.damage : outcome.write_failure;
  }

  // Returns its new path.
  Result<std::string> MoveToLostAndFound(const ExportName& file) {
    if (!lost_and_found_) {
      RETURN_IF_ERROR(lost_and_found_entry_.status());
      RETURN_IF_ERROR(tree_.AddDirectory({{}, ExportTree::kRoot, lost_and_found_entry_->name}));
      lost_and_found_ = tree_.directories().size() - 1;
    }
    const std::string name = fmt::format("#{}.partial", Number(file.id));
    ASSIGN_OR_RETURN(const UniqueFd from, tree_.OpenToKeep(file.directory));
    ASSIGN_OR_RETURN(const int to, tree_.Open(*lost_and_found_));
    if (renameat(from.get(), file.name.c_str(), to, name.c_str()) != 0) {
      return ErrnoError("cannot move it");
    }
    return tree_.PathOf(*lost_and_found_, name);
  }

  Status CopyAttributes(const ExportName& name, const Result<Inode>& inode) {
    RETURN_IF_ERROR(inode.status());
    ASSIGN_OR_RETURN(const std::vector<Xattr> xattrs, rows_.GetXattrs(*inode));
    ASSIGN_OR_RETURN(const int parent, tree_.Open(name.directory));
    if (inode->protection.any() || !inode->preallocated.empty()) unfinished_.Add(name);
    return SetAttributes(parent, name.name, *inode, xattrs);
  }

  Status Finish(const ExportName& name) {
    ASSIGN_OR_RETURN(const Inode inode, rows_.GetInode(name.id));
    ASSIGN_OR_RETURN(const int parent, tree_.Open(name.directory));
    return SetRoomAndFlags(parent, name.name, inode);
  }

  RowStore& rows_;
  const Progress progress_;
  CopyReport report_;
  PagePool pages_;
  ExportTree tree_;
  ExportQueue queue_;
  FileAssembler files_{rows_, tree_.root()};
  ExportNames unfinished_{pages_};  // those that need SetRoomAndFlags

  uint64_t names_listed_ = 0;
  IdSet entered_;  // directories, by inode
  IdSet unmade_;   // directories, by number
  const Result<Entry> lost_and_found_entry_ = FindLostAndFound(rows_);
  std::optional<uint64_t> lost_and_found_;

  ExportName last_made_;
  InodeId last_spoilt_{};
  Status last_spoilt_by_;
  bool destination_failed_ = false;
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
                          Progress progress, const Workspace& workspace) {
  options = workspace.Confine(std::move(options));
  options.mode = tiering::OpenMode::kSalvage;
  ASSIGN_OR_RETURN(auto rows, RowStore::Open(std::move(options)));
  ASSIGN_OR_RETURN(UniqueFd root, CreateExportRoot(destination));
  ASSIGN_OR_RETURN(const CheckReport checked,
                   RunCheck(*rows, {.depth = CheckDepth::kRows, .workspace = workspace}, progress));
  return Exporter(*rows, std::move(root), workspace, progress, ReportLosses(*rows, checked)).Run();
}

}  // namespace hotrapfs::objstore
