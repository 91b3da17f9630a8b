#include "objstore/check.h"

#include <utility>

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// So it is after a crash that came before the root was made. The next mount makes it.
Result<bool> HasNoRows(tiering::Engine& engine) {
  bool empty = true;
  const auto note = [&](std::string_view, std::string_view) { return empty = false; };
  RETURN_IF_ERROR(engine.Scan(format::FirstKey(format::Kind::kChunk),
                              format::LimitKey(format::Kind::kXattr), note));
  return empty;
}

Status RunPasses(Inspection& inspection, bool deep) {
  Census census;
  RETURN_IF_ERROR(SurveyObjects(inspection, census, deep));
  ASSIGN_OR_RETURN(const bool unused, HasNoRows(inspection.database().engine()));
  if (unused) return ReconcileObjects(inspection, census);

  for (const auto pass : {SurveyContents, SurveyTree, CutOutDamage, ReconcileInodes,
                          ReconcileObjects, ReconcileTotals}) {
    RETURN_IF_ERROR(pass(inspection, census));
  }
  return inspection.repairs() ? RehomeLost(inspection.database(), census) : Status();
}

}  // namespace

Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress) {
  options.mode = what.repair ? tiering::OpenMode::kRepair : tiering::OpenMode::kReadOnly;
  ASSIGN_OR_RETURN(const auto database, Database::Open(std::move(options)));
  Inspection inspection(*database, what.repair, progress);
  RETURN_IF_ERROR(RunPasses(inspection, what.deep));
  RETURN_IF_ERROR(database->engine().Close());
  return std::move(inspection.report());
}

}  // namespace hotrapfs::objstore
