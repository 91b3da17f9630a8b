#include "objstore/recover.h"

#include <utility>
#include <vector>

#include "objstore/check/run_check.h"

namespace hotrapfs::objstore {
namespace {

constexpr size_t kRemovalsPerCommit = 10'000;

// The slow directory also holds the objects that reached it after the safepoint.
Status RemoveObjects(tiering::Engine& engine, const IdSet& unmentioned) {
  const std::vector<uint64_t> ids = unmentioned.ToVector();
  for (size_t next = 0; next < ids.size();) {
    ASSIGN_OR_RETURN(const auto transaction, engine.Begin(tiering::Intent::kKeep));
    const size_t limit = std::min(ids.size(), next + kRemovalsPerCommit);
    for (; next < limit; ++next) transaction->Remove(ObjectId{ids[next]});
    RETURN_IF_ERROR(transaction->Commit());
  }
  return {};
}

// Makes the rows of the safepoint and the objects of the slow directory agree. A whole check takes
// long, so it runs only if something is missing.
Status Reconcile(RowStore& rows, Progress progress, CheckReport* repairs,
                 const Workspace& workspace) {
  tiering::Engine& engine = rows.engine();
  ASSIGN_OR_RETURN(IdSet unmentioned, engine.Objects());
  bool whole = engine.open_report().faults.empty() && !engine.open_report().rows_lost;
  const auto mention = [&](std::string_view key, std::string_view) {
    const auto fields = format::DecodeKey(key);
    whole = whole && fields && unmentioned.Contains(fields->owner);
    if (whole) unmentioned.Remove(fields->owner);
    return whole;
  };
  const Status scanned = rows.access().Scan(format::FirstKey(format::Kind::kObject),
                                            format::LimitKey(format::Kind::kObject), mention);
  if (scanned.code() != EBADMSG) RETURN_IF_ERROR(scanned);
  if (whole && scanned.ok())
    return engine.read_only() ? Status() : RemoveObjects(engine, unmentioned);

  ASSIGN_OR_RETURN(CheckReport report,
                   RunCheck(rows, {.after_recovery = true, .workspace = workspace}, progress));
  if (repairs != nullptr) *repairs = std::move(report);
  return {};
}

Status FinishRecovery(tiering::Options options, Progress progress, CheckReport* repairs,
                      const Workspace& workspace) {
  options.mode = tiering::OpenMode::kRepair;
  ASSIGN_OR_RETURN(const auto rows, RowStore::Open(options));
  RETURN_IF_ERROR(Reconcile(*rows, progress, repairs, workspace));
  RETURN_IF_ERROR(rows->engine().FinishRepair());
  // Or the next recovery would undo this one.
  if (!options.from_snapshot.empty()) RETURN_IF_ERROR(rows->engine().TakeSafepoint());
  return rows->engine().Close();
}

}  // namespace

Result<tiering::WallTime> Recover(tiering::Options options, Progress progress, CheckReport* repairs,
                                  const Workspace& workspace) {
  options = workspace.Confine(std::move(options));
  const auto report = [&](uint64_t done, uint64_t total) {
    return progress({"recovering", Step::Unit::kOther, done, total});
  };
  ASSIGN_OR_RETURN(const tiering::WallTime moment, tiering::Engine::Recover(options, report));
  const Status finished = FinishRecovery(std::move(options), progress, repairs, workspace);
  if (finished.ok()) return moment;
  return Error(finished.code(), "{}; finish the recovery with 'hotrapfs check --repair'",
               finished.message());
}

Result<tiering::WallTime> PreviewRecovery(tiering::Options options, Progress progress,
                                          CheckReport* repairs, const Workspace& workspace) {
  options = workspace.Confine(std::move(options));
  options.mode = tiering::OpenMode::kSalvage;
  options.fast_directory.clear();
  ASSIGN_OR_RETURN(const auto rows, RowStore::Open(options));
  const std::optional<tiering::WallTime> moment = rows->engine().stats().safepoint.last;
  if (!moment) return Status(ENOENT, "the slow directory has no safepoint to recover from");
  RETURN_IF_ERROR(Reconcile(*rows, progress, repairs, workspace));
  RETURN_IF_ERROR(rows->engine().Close());
  return *moment;
}

}  // namespace hotrapfs::objstore
