#include "objstore/check/run_check.h"

#include <utility>

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// So it is after a crash that came before the root was made. The next mount makes it.
Result<bool> WasNeverUsed(CheckContext& context) {
  bool empty = true;
  const auto note = [&](std::string_view, std::string_view) { return empty = false; };
  RETURN_IF_ERROR(context.rows().access().Scan(format::FirstKey(format::Kind::kChunk),
                                               format::LimitKey(format::Kind::kXattr), note));
  return empty && !context.rows_lost();
}

Status RunPasses(CheckContext& context) {
  CheckFacts facts(context.pages());
  RETURN_IF_ERROR(SurveyObjects(context, facts));
  ASSIGN_OR_RETURN(const bool unused, WasNeverUsed(context));
  if (unused) return ReconcileObjects(context, facts);

  for (const auto pass : {SurveyContents, RestoreNames, MendFiles}) {
    RETURN_IF_ERROR(pass(context, facts));
  }
  if (facts.contents_changed) RETURN_IF_ERROR(SurveyContents(context, facts));
  for (const auto pass :
       {SurveyTree, ReconcileInodes, ReconcileObjects, ReconcileTotals, FillLostAndFound}) {
    RETURN_IF_ERROR(pass(context, facts));
    RETURN_IF_ERROR(context.pages().status());
  }
  return {};
}

}  // namespace

Result<CheckReport> RunCheck(RowStore& rows, const CheckPlan& plan, Progress progress) {
  rows.access().BeginCheck();
  CheckPlan thorough = plan;
  if (rows.engine().open_report().objects_suspect && plan.depth == CheckDepth::kTables) {
    thorough.depth = CheckDepth::kData;
  }
  CheckContext context(rows, thorough, progress);
  RETURN_IF_ERROR(RunPasses(context));
  rows.access().EndCheck();
  if (rows.access().met_unreadable_rows()) {
    context.Found("some metadata cannot be read, and counts as lost", "", Loss::kMetadata);
  }
  return std::move(context.report());
}

}  // namespace hotrapfs::objstore
