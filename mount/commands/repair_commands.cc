#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/commands/workspace_option.h"
#include "mount/daemon/store_access.h"
#include "mount/text/progress_line.h"
#include "mount/text/quantities.h"
#include "objstore/check.h"
#include "objstore/recover.h"

namespace hotrapfs::mount {
namespace {

void PrintRest(uint64_t count, size_t listed) {
  if (count > listed) Print(fmt::format("and {} more\n", FormatCount(count - listed)));
}

void PrintFindings(const objstore::CheckReport& report, bool dry_run) {
  for (const objstore::Finding& finding : report.findings) {
    Print(finding.description + "\n");
    if (finding.repair.empty()) continue;
    Print(fmt::format("  {}: {}\n", dry_run ? "would have" : "repaired", finding.repair));
  }
  PrintRest(report.faults, report.findings.size());
  if (report.damaged_file_count == 0) return;
  Print(fmt::format("{} lost data, which gives EIO until it is restored or deleted:\n",
                    Counted(report.damaged_file_count, "file has", "files have")));
  for (const std::string& path : report.damaged_files) Print("  " + Quoted(path) + "\n");
  PrintRest(report.damaged_file_count, report.damaged_files.size());
}

void PrintCheckReport(const objstore::CheckReport& report, const objstore::CheckOptions& what) {
  PrintFindings(report, what.dry_run);
  Print(fmt::format("checked {} and {}", Counted(report.inodes, "inode"),
                    Counted(report.objects, "object")));
  if (what.deep) Print(", verified " + FormatBytes(report.verified_bytes));
  Print(report.faults == 0 ? ": no faults" : ": " + Counted(report.faults, "fault"));
  if (what.repair && !what.dry_run && report.faults > 0)
    Print(", " + FormatCount(report.repaired) + " repaired");
  if (report.damaged_file_count > 0) {
    Print("; " + Counted(report.damaged_file_count, "file has", "files have") + " lost data");
  }
  Print("\n");
}

// Prints the report as well.
Result<objstore::CheckReport> CheckStore(const StoreDirectories& directories,
                                         const objstore::CheckOptions& what) {
  const bool writes = what.repair && !what.dry_run;
  ASSIGN_OR_RETURN(const tiering::Options store,
                   writes ? LocateStore(directories) : LocateSurvivors(directories));
  ProgressLine progress;
  const auto tell = [&](const objstore::CheckReport& found) {
    progress.Wipe();
    PrintCheckReport(found, what);
    std::fflush(stdout);
  };
  objstore::CheckReport report;
  RETURN_IF_ERROR(OpenWhenFree(store, [&](const tiering::Options& options) -> Status {
    ASSIGN_OR_RETURN(report, objstore::Check(options, what, progress.Reporter(), tell));
    return {};
  }));
  return report;
}

Result<tiering::WallTime> RecoverStore(const StoreDirectories& directories,
                                       const std::string& snapshot, bool dry_run,
                                       const objstore::Workspace& workspace,
                                       objstore::CheckReport* repairs) {
  // A dry run leaves FAST out of it, so that may be missing or still in place.
  ASSIGN_OR_RETURN(const tiering::Options store,
                   LocateStore({dry_run ? directories.slow : directories.fast, directories.slow},
                               {.from_snapshot = snapshot}));
  const auto recover = dry_run ? objstore::PreviewRecovery : objstore::Recover;
  ProgressLine progress;
  tiering::WallTime moment;
  RETURN_IF_ERROR(OpenWhenFree(store, [&](const tiering::Options& options) -> Status {
    ASSIGN_OR_RETURN(moment, recover(options, progress.Reporter(), repairs, workspace));
    return {};
  }));
  return moment;
}

}  // namespace

Exit CheckCommand(const Invocation& invocation) {
  const Result<objstore::Workspace> workspace = WorkspaceOf(invocation);
  if (!workspace.ok()) return ReportStatus(workspace.status(), Exit::kUsage);
  const objstore::CheckOptions what{.deep = invocation.flags.contains("--deep"),
                                    .repair = invocation.flags.contains("--repair"),
                                    .dry_run = invocation.flags.contains("--dry-run"),
                                    .workspace = *workspace};
  if (what.dry_run && !what.repair) {
    return ReportStatus(
        Status(EINVAL, "--dry-run goes with --repair; a plain check writes nothing"), Exit::kUsage);
  }
  const auto report = CheckStore({invocation.operands[0], invocation.operands[1]}, what);
  if (!report.ok()) return ReportStatus(report.status());
  if (what.dry_run && report->faults > 0) {
    return ReportStatus(
        Status(EIO, "the store has faults; nothing was changed, as this was a dry run"));
  }
  if (report->sound()) return Exit::kSuccess;
  PrintError(what.repair
                 ? "some faults could not be mended; 'hotrapfs export' saves what is readable"
                 : "the store has faults; add --repair to mend what can be mended");
  return Exit::kFailure;
}

Exit RecoverCommand(const Invocation& invocation) {
  const Result<objstore::Workspace> workspace = WorkspaceOf(invocation);
  if (!workspace.ok()) return ReportStatus(workspace.status(), Exit::kUsage);
  const bool dry_run = invocation.flags.contains("--dry-run");
  objstore::CheckReport repairs;
  const auto moment = RecoverStore({invocation.operands[0], invocation.operands[1]},
                                   invocation.snapshot, dry_run, *workspace, &repairs);
  if (!moment.ok()) return ReportStatus(moment.status());
  const auto age =
      std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now() - *moment);
  PrintFindings(repairs, dry_run);
  const std::string when = fmt::format("as of {}, {} ago", LocalTime(*moment), FormatDuration(age));
  if (dry_run) {
    Print(fmt::format("would recover the store {}; later changes would be lost\n", when));
  } else if (repairs.sound()) {
    Print(fmt::format("recovered the store {}; it is ready to mount\n", when));
  } else {
    return ReportStatus(
        Error(EIO, "recovered the store {}, but some faults could not be mended", when));
  }
  return Exit::kSuccess;
}

}  // namespace hotrapfs::mount
