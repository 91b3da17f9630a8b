#include "tiering/move/demoter.h"

#include <algorithm>

#include "tiering/move/compaction_policy.h"
#include "tiering/move/slow_policy.h"
#include "tiering/move/table_merger.h"

namespace hotrapfs::tiering {
namespace {

// Where to end a batch that starts at the watermark: after the runs that fit a slow table.
uint64_t BatchLimit(const TableSet& tables, uint64_t target_bytes) {
  uint64_t bytes = 0;
  uint64_t records = 0;
  for (const TableRef& run : tables.runs()) {
    if (run->use.live.back() < tables.watermark()) continue;
    const bool first = records == 0;
    bytes += run->use.live_bytes + run->use.live.size() * kMostBytesBesideRecord;
    const bool full = bytes > target_bytes || records >= kMaxRecordsPerTable;
    if (full && !first && run->shape().first > tables.watermark()) return run->shape().first;
    records += run->use.live.size();
  }
  return UINT64_MAX;
}

}  // namespace

Status Demoter::DemoteBelow(uint64_t limit) {
  Catalog& catalog = parts_.catalog;
  for (uint64_t watermark = 0; (watermark = catalog.state().watermark) < limit;) {
    // Ids that were given back unused are the only ones between here and the limit.
    if (watermark >= catalog.ids().next()) break;
    if (parts_.closing) return Status(ECANCELED);
    RETURN_IF_ERROR(DemoteBatchBelow(limit));
  }
  return {};
}

void Demoter::RefreshFreeSpace() {
  if (const Result<uint64_t> free = parts_.slow.FreeBytes(); free.ok()) {
    parts_.ledger.Update([&](SpaceUse& use) { use.slow_free_bytes = *free; });
  }
}

Status Demoter::DemoteBatchBelow(uint64_t limit) {
  Catalog& catalog = parts_.catalog;
  const uint64_t target_bytes = parts_.ledger.plan().slow_table_bytes;
  // The watermark cannot pass objects that are still in the log.
  const uint64_t wanted =
      std::min(BatchLimit(*catalog.Tables(), target_bytes), catalog.ids().next());
  if (catalog.ids().settled_below() < wanted) RETURN_IF_ERROR(parts_.adopter.FlushAndAdopt());
  RETURN_IF_ERROR(parts_.reaper.Reap());

  // Once ids are known to be settled, any later set of tables has them.
  const uint64_t settled = catalog.ids().settled_below();
  const uint64_t batch_limit = std::min(BatchLimit(*catalog.Tables(), target_bytes), settled);
  if (batch_limit <= catalog.state().watermark) {
    // A bulk writer has the next ids, and is about to commit or give up.
    if (settled < limit) parts_.clock.Pause(std::chrono::milliseconds(2));
    parts_.ledger.NoteDemotionBlocked();
    return {};
  }
  parts_.ledger.NoteDemotionUnderWay();
  Status status = WriteBatch(batch_limit);
  RefreshFreeSpace();
  parts_.ledger.NoteDemotion(status);
  return status;
}

Status Demoter::WriteBatch(uint64_t limit) {
  Catalog& catalog = parts_.catalog;
  TableShape shape{.kind = TableKind::kSlow, .first = catalog.state().watermark, .limit = limit};
  std::vector<Source> sources;
  IdSet wanted;
  for (const TableRef& table : catalog.Tables()->Fast()) {
    if (table->shape().limit <= shape.first || table->shape().first >= limit) continue;
    Source source{table, table->use.live.Within(shape.first, limit)};
    // After a repair the slow tier may have objects above the watermark.
    source.ids -= catalog.Tables()->SlowAmong(source.ids);
    wanted |= source.ids;
    if (!source.ids.empty()) sources.push_back(std::move(source));
  }
  if (!sources.empty()) {
    ASSIGN_OR_RETURN(shape, catalog.NewSlowShape(wanted.front(), wanted.back() + 1));
  }
  ASSIGN_OR_RETURN(const std::vector<StoredRecord> records,
                   parts_.sorter.Sort(std::exchange(sources, {})));
  ASSIGN_OR_RETURN(NewTable table, parts_.merger.WriteInOrder(shape, records));
  parts_.counters.demoted_bytes.Add(table.shape.file_bytes);
  const IdSet ids = table.Ids();
  RefreshFreeSpace();  // before the ledger hears that less is left to write
  return catalog.Apply([&](Catalog::Edit& edit) {
    edit.state().watermark = limit;
    const IdSet unreadable = wanted - ids;
    for (const TableRef& source : edit.tables().FastCovering(unreadable)) {
      TableUse use = source->use;
      use.unreadable = unreadable;
      edit.Change(*source, std::move(use));
    }
    edit.Add(std::move(table), edit.tables().FastAmong(ids));
  });
}

}  // namespace hotrapfs::tiering
