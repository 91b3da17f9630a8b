#include "objstore/check.h"

#include <utility>

#include "objstore/check/run_check.h"

namespace hotrapfs::objstore {
namespace {

// Opens the store as a read-only mount would, or else what survives of it. That refusal is a fault.
Result<std::unique_ptr<RowStore>> OpenToInspect(tiering::Options options, Status* refusal) {
  options.mode = tiering::OpenMode::kReadOnly;
  auto rows = RowStore::Open(options);
  if (rows.ok() || rows.code() == EBUSY) return rows;
  *refusal = rows.status();
  options.mode = tiering::OpenMode::kSalvage;
  auto salvaged = RowStore::Open(options);
  return salvaged.ok() ? std::move(salvaged) : std::move(rows);
}

}  // namespace

Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress) {
  return Check(std::move(options), what, progress, [](const CheckReport&) {});
}

Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress,
                          absl::FunctionRef<void(const CheckReport&)> tell) {
  options = what.workspace.Confine(std::move(options));
  options.mode = what.dry_run ? tiering::OpenMode::kSalvage : tiering::OpenMode::kRepair;
  Status refusal;
  ASSIGN_OR_RETURN(const auto rows,
                   what.repair ? RowStore::Open(options) : OpenToInspect(options, &refusal));
  const CheckPlan plan{.depth = what.deep ? CheckDepth::kData : CheckDepth::kTables,
                       .workspace = what.workspace};
  ASSIGN_OR_RETURN(CheckReport report, RunCheck(*rows, plan, progress));
  if (!what.repair) {
    report.repaired = 0;
    for (Finding& finding : report.findings) finding.repair.clear();
  }
  if (!refusal.ok()) {
    ++report.faults;
    report.findings.insert(report.findings.begin(),
                           {"the store cannot be mounted: " + refusal.message()});
  }
  tell(report);
  if (!rows->engine().read_only()) RETURN_IF_ERROR(rows->engine().FinishRepair());
  RETURN_IF_ERROR(rows->engine().Close());
  return report;
}

}  // namespace hotrapfs::objstore
