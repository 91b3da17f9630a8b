#include <array>
#include <ctime>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/daemon/store_access.h"
#include "mount/text/progress_line.h"
#include "mount/text/quantities.h"
#include "objstore/check.h"
#include "objstore/recover.h"

namespace hotrapfs::mount {
namespace {

Result<objstore::CheckReport> CheckStore(const StoreDirectories& directories,
                                         const objstore::CheckOptions& what) {
  ASSIGN_OR_RETURN(const tiering::Options store, LocateStore(directories));
  ProgressLine progress;
  objstore::CheckReport report;
  RETURN_IF_ERROR(OpenWhenFree(store, [&](const tiering::Options& options) -> Status {
    ASSIGN_OR_RETURN(report, objstore::Check(options, what, progress.Reporter()));
    return {};
  }));
  return report;
}

void PrintCheckReport(const objstore::CheckReport& report, const objstore::CheckOptions& what) {
  for (const objstore::Finding& finding : report.findings) {
    Print(finding.description + "\n");
    if (!finding.repair.empty()) Print("  repaired: " + finding.repair + "\n");
  }
  if (report.faults > report.findings.size()) {
    Print(fmt::format("and {} more\n", FormatCount(report.faults - report.findings.size())));
  }
  Print(fmt::format("checked {} and {}", Counted(report.inodes, "inode"),
                    Counted(report.objects, "object")));
  if (what.deep) Print(", verified " + FormatBytes(report.verified_bytes));
  Print(report.faults == 0 ? ": no faults" : ": " + Counted(report.faults, "fault"));
  if (what.repair && report.faults > 0) Print(", " + FormatCount(report.repaired) + " repaired");
  Print("\n");
}

Result<tiering::WallTime> RecoverStore(const StoreDirectories& directories) {
  ASSIGN_OR_RETURN(const tiering::Options store, LocateStore(directories));
  ProgressLine progress;
  tiering::WallTime moment;
  RETURN_IF_ERROR(OpenWhenFree(store, [&](const tiering::Options& options) -> Status {
    ASSIGN_OR_RETURN(moment, objstore::Recover(options, progress.Reporter()));
    return {};
  }));
  return moment;
}

std::string LocalTime(tiering::WallTime moment) {
  const std::time_t seconds = std::chrono::system_clock::to_time_t(moment);
  std::tm parts{};
  localtime_r(&seconds, &parts);
  std::array<char, 64> text;
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T %Z", &parts)};
}

}  // namespace

Exit CheckCommand(const Invocation& invocation) {
  const objstore::CheckOptions what{.deep = invocation.flags.contains("--deep"),
                                    .repair = invocation.flags.contains("--repair")};
  const auto report = CheckStore({invocation.operands[0], invocation.operands[1]}, what);
  if (!report.ok()) return ReportStatus(report.status());
  PrintCheckReport(*report, what);
  if (report->sound()) return Exit::kSuccess;
  PrintError(what.repair
                 ? "some faults could not be mended; 'hotrapfs export' saves what is readable"
                 : "the store has faults; add --repair to mend what can be mended");
  return Exit::kFailure;
}

Exit RecoverCommand(const Invocation& invocation) {
  const auto moment = RecoverStore({invocation.operands[0], invocation.operands[1]});
  if (!moment.ok()) return ReportStatus(moment.status());
  const auto age =
      std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now() - *moment);
  Print(fmt::format("recovered the store as of {}, {} ago; it is ready to mount\n",
                    LocalTime(*moment), FormatDuration(age)));
  return Exit::kSuccess;
}

}  // namespace hotrapfs::mount
