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

Status RunPasses(CheckContext& context, bool deep) {
  CheckFacts facts;
  RETURN_IF_ERROR(SurveyObjects(context, facts, deep));
  ASSIGN_OR_RETURN(const bool unused, HasNoRows(context.rows().engine()));
  if (unused) return ReconcileObjects(context, facts);

  for (const auto pass : {SurveyContents, SurveyTree, CutOutDamage, ReconcileInodes,
                          ReconcileObjects, ReconcileTotals}) {
    RETURN_IF_ERROR(pass(context, facts));
  }
  return context.repairs() ? LinkIntoLostAndFound(context.rows(), facts) : Status();
}

}  // namespace

Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress) {
  options.mode = what.repair ? tiering::OpenMode::kRepair : tiering::OpenMode::kReadOnly;
  ASSIGN_OR_RETURN(const auto rows, RowStore::Open(std::move(options)));
  CheckContext context(*rows, what.repair, progress);
  RETURN_IF_ERROR(RunPasses(context, what.deep));
  RETURN_IF_ERROR(rows->engine().Close());
  return std::move(context.report());
}

}  // namespace hotrapfs::objstore
