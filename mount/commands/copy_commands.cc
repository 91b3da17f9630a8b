#include <filesystem>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/commands/workspace_option.h"
#include "mount/control/client.h"
#include "mount/daemon/store_access.h"
#include "mount/text/quantities.h"
#include "objstore/export.h"

namespace hotrapfs::mount {
namespace {

using objstore::CopyReport;

// The directory that holds `path`, which need not exist itself.
std::string ParentOf(std::string path) {
  while (path.size() > 1 && path.ends_with('/')) path.pop_back();
  const std::string parent = std::filesystem::path(path).parent_path();
  return parent.empty() ? "." : parent;
}

Exit ConcludeCopy(std::string_view verb, const Result<CopyReport>& report) {
  if (!report.ok()) return ReportStatus(report.status());
  for (const std::string& note : report->notes) PrintError("warning: " + note);
  for (const std::string& problem : report->problems) PrintError(problem);
  Print(fmt::format("{} {} ({}) and {}", verb, Counted(report->files, "file"),
                    FormatBytes(report->bytes),
                    Counted(report->directories, "directory", "directories")));
  if (report->skipped > 0) Print(fmt::format("; {} already there", FormatCount(report->skipped)));
  Print("\n");
  if (report->problem_count == 0) return Exit::kSuccess;
  return ReportStatus(Error(EIO, "the copy is incomplete: {}, of which {} listed above",
                            Counted(report->problem_count, "problem"),
                            Counted(report->problems.size(), "is", "are")));
}

Result<Request> ImportRequest(const std::string& source) {
  Request request{.operation = Operation::kImport};
  ASSIGN_OR_RETURN(request.source, ResolvePath(source));
  struct stat attributes {};
  if (stat(request.source.c_str(), &attributes) != 0) return ErrnoError(Quoted(source));
  if (!S_ISDIR(attributes.st_mode)) {
    return Error(ENOTDIR, "{} is not a directory; copy a single file with cp -a", Quoted(source));
  }
  request.source_device = attributes.st_dev;
  request.source_inode = attributes.st_ino;
  return request;
}

Result<CopyReport> ImportInto(const std::string& destination, const Request& request) {
  const Result<Target> target = OpenMountDirectory(destination);
  RETURN_IF_ERROR(target.status().In(Quoted(destination)));
  ProgressLine progress;
  ASSIGN_OR_RETURN(Reply reply, Call(*target, request, progress));
  return std::move(reply.copied);
}

Result<CopyReport> ImportTree(const std::string& source, const std::string& destination) {
  ASSIGN_OR_RETURN(const Request request, ImportRequest(source));
  if (OpenMountDirectory(destination).code() != ENOENT) return ImportInto(destination, request);

  const std::string parent = ParentOf(destination);
  RETURN_IF_ERROR(OpenMountDirectory(parent).status().In(Quoted(parent)));
  if (mkdir(destination.c_str(), 0700) != 0)
    return ErrnoError("cannot make " + Quoted(destination));
  Result<CopyReport> report = ImportInto(destination, request);
  if (!report.ok()) rmdir(destination.c_str());  // it goes only if nothing was copied
  return report;
}

Result<CopyReport> ExportStore(const StoreDirectories& directories, const std::string& snapshot,
                               const std::string& destination,
                               const objstore::Workspace& workspace) {
  ASSIGN_OR_RETURN(const tiering::Options store,
                   LocateSurvivors(directories, {.from_snapshot = snapshot}));
  Result<std::string> place = ResolvePath(destination);
  if (place.code() == ENOENT) place = ResolvePath(ParentOf(destination));
  RETURN_IF_ERROR(place.status());
  RETURN_IF_ERROR(CheckOutsideStore("the destination", *place, store));
  ProgressLine progress;
  CopyReport report;
  RETURN_IF_ERROR(OpenWhenFree(store, [&](const tiering::Options& options) -> Status {
    ASSIGN_OR_RETURN(report,
                     objstore::Export(options, destination, progress.Reporter(), workspace));
    return {};
  }));
  return report;
}

}  // namespace

Exit ImportCommand(const Invocation& invocation) {
  return ConcludeCopy("imported", ImportTree(invocation.operands[0], invocation.operands[1]));
}

Exit ExportCommand(const Invocation& invocation) {
  const Result<objstore::Workspace> workspace = WorkspaceOf(invocation);
  if (!workspace.ok()) return ReportStatus(workspace.status(), Exit::kUsage);
  const std::vector<std::string>& operands = invocation.operands;
  return ConcludeCopy("exported", ExportStore({operands[0], operands[1]}, invocation.snapshot,
                                              operands[2], *workspace));
}

}  // namespace hotrapfs::mount
