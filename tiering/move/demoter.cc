#include "tiering/move/demoter.h"

#include <algorithm>
#include <thread>

#include "tiering/move/compaction_policy.h"
#include "tiering/move/record_merge.h"

namespace hotrapfs::tiering {
namespace {

// Where to end a batch that starts at the watermark: after whole runs that fill a slow table.
uint64_t BatchLimit(const TableSet& tables, uint64_t target_bytes) {
  uint64_t bytes = 0;
  uint64_t records = 0;
  for (const TableRef& run : tables.runs()) {
    if (tables.IsBacked(*run)) continue;
    const bool full = bytes >= target_bytes || records >= kMaxRecordsPerTable;
    if (full && run->shape().first > tables.watermark()) return run->shape().first;
    bytes += run->use.live_bytes;
    records += run->use.live.size();
  }
  return UINT64_MAX;
}

}  // namespace

Status Demoter::DemoteBelow(uint64_t limit) {
  Catalog& catalog = *tree_.catalog;
  for (uint64_t watermark = 0; (watermark = catalog.state().watermark) < limit;) {
    // Ids that were given back unused are the only ones between here and the limit.
    if (watermark >= catalog.ids().next()) break;
    if (tree_.closing) return Status(ECANCELED);
    RETURN_IF_ERROR(DemoteBatchBelow(limit));
  }
  return {};
}

void Demoter::LookAtDisk() {
  if (const Result<uint64_t> free = tree_.slow.FreeBytes(); free.ok()) {
    tree_.ledger.Update([&](SpaceUse& use) { use.slow_free_bytes = *free; });
  }
}

Status Demoter::DemoteBatchBelow(uint64_t limit) {
  Catalog& catalog = *tree_.catalog;
  const uint64_t target_bytes = tree_.plan().slow_table_bytes;
  // The watermark cannot pass objects that are still in the log.
  const uint64_t wanted =
      std::min(BatchLimit(*catalog.Snapshot(), target_bytes), catalog.ids().next());
  if (catalog.ids().settled_below() < wanted) RETURN_IF_ERROR(adopter_.FlushAndAdopt());
  RETURN_IF_ERROR(reaper_.Reap());

  // Once ids are known to be settled, any later snapshot has their tables.
  const uint64_t settled = catalog.ids().settled_below();
  const uint64_t batch_limit = std::min(BatchLimit(*catalog.Snapshot(), target_bytes), settled);
  if (batch_limit <= catalog.state().watermark) {
    // A bulk writer has the next ids, and is about to commit or give up.
    if (settled < limit) std::this_thread::sleep_for(std::chrono::milliseconds(2));
    tree_.ledger.NoteDemotionBlocked();
    return {};
  }
  tree_.ledger.NoteDemotionUnderWay();
  Status status = WriteBatch(batch_limit);
  LookAtDisk();
  tree_.ledger.NoteDemotion(status);
  return status;
}

Status Demoter::WriteBatch(uint64_t limit) {
  Catalog& catalog = *tree_.catalog;
  TableShape shape{.kind = TableKind::kSlow, .first = catalog.state().watermark, .limit = limit};
  std::vector<Source> sources;
  for (const TableRef& table : catalog.Snapshot()->Fast()) {
    if (table->shape().limit <= shape.first || table->shape().first >= limit) continue;
    Source source{table, table->use.live.Within(shape.first, limit)};
    if (!source.ids.empty()) sources.push_back(std::move(source));
  }
  if (!sources.empty()) {
    ASSIGN_OR_RETURN(shape.number, catalog.NewSlowNumber());
  }
  ASSIGN_OR_RETURN(NewTable table, WriteTable(tree_, shape, sources));
  sources.clear();
  tree_.counters.demoted_bytes.Add(table.shape.file_bytes);
  const IdSet ids = table.Ids();
  LookAtDisk();  // before the ledger hears that less is left to write
  return catalog.Apply([&](Catalog::Edit& edit) {
    edit.state().watermark = limit;
    edit.Add(std::move(table), edit.tables().FastAmong(ids));
  });
}

}  // namespace hotrapfs::tiering
