#include "tiering/move/slow_compaction.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "tiering/move/occupancy.h"
#include "tiering/move/slow_policy.h"

namespace hotrapfs::tiering {
namespace {

// Dead space is reclaimed while it is more than this share of the tier, which bounds it at a
// quarter of the live bytes.
constexpr double kDeadShare = 0.2;
constexpr double kDeadShareWhenFull = 0.05;
constexpr size_t kMostTablesDroppedAtOnce = 64;

// So many small tables are worth merging. Recent ones can wait longer, as their span will come.
constexpr size_t kSmallRecentTablesWorthMerging = 32;
constexpr size_t kSmallOldTablesWorthMerging = 8;

// The tables of a span overlap, and each costs up to a bit of memory for each id in the span.
constexpr uint64_t kMostTablesPerSpan = 16;
constexpr uint64_t kLeastTablesPerSpan = 2;
// Sorting takes about 100 bytes for each.
constexpr uint64_t kMostRecordsPerSpan = 512 * 1024;

std::vector<Source> NeededRecordsOf(const std::vector<TableRef>& tables) {
  std::vector<Source> sources;
  sources.reserve(tables.size());
  for (const TableRef& table : tables) sources.push_back({table, table->Needed()});
  return sources;
}

// The slow tables that may be rewritten.
std::vector<TableRef> ReadableSlowTables(const Catalog& catalog) {
  std::vector<TableRef> tables = catalog.Tables()->slow();
  std::erase_if(tables, [](const TableRef& table) { return !table->use.unreadable.empty(); });
  return tables;
}

bool IsRecent(const Table& table, const CatalogState& state) {
  return table.shape().first >= state.sorted_below;
}

}  // namespace

Result<bool> SlowCompaction::Reclaim(bool full) {
  std::vector<TableRef> tables = ReadableSlowTables(parts_.catalog);
  std::vector<TableShape> dead;
  for (const TableRef& table : tables) {
    if (table->use.live.empty() && table->use.held.empty()) dead.push_back(table->shape());
    if (dead.size() == kMostTablesDroppedAtOnce) break;
  }
  if (!dead.empty()) {
    RETURN_IF_ERROR(parts_.catalog.Apply([&](Catalog::Edit& edit) {
      for (const TableShape& shape : dead) {
        parts_.counters.reclaimed_slow_bytes.Add(shape.record_bytes);
        edit.Drop(*edit.Current(shape));
      }
    }));
    return true;
  }
  // The span under way is emptying its tables anyway.
  if (span_ && !full) return false;
  // Another program may have taken the room that was kept for a whole table.
  std::erase_if(tables, [room = table_room()](const TableRef& table) {
    return table->use.live_bytes + table->use.held_bytes > room;
  });
  const std::optional<size_t> chosen =
      ChooseReclaim(OccupancyOf(tables), full ? kDeadShareWhenFull : kDeadShare);
  if (!chosen) return false;
  if (span_) RETURN_IF_ERROR(EndSpan());
  tables = Select(tables, {*chosen});
  RETURN_IF_ERROR(Rewrite(tables));
  return true;
}

Result<bool> SlowCompaction::MergeSmallTables() {
  if (span_) return false;
  const CatalogState state = parts_.catalog.state();
  const uint64_t table_bytes = parts_.ledger.plan().slow_table_bytes;
  for (const bool recent : {true, false}) {
    std::vector<TableRef> tables = ReadableSlowTables(parts_.catalog);
    std::erase_if(tables, [&](const TableRef& table) {
      return IsRecent(*table, state) != recent ||
             table->shape().record_bytes >= table_bytes / kSmallTableDivisor;
    });
    const RewriteRules rules{
        .target_bytes = std::min(table_bytes, table_room()),
        .dead_share = 1,
        .small_tables = recent ? kSmallRecentTablesWorthMerging : kSmallOldTablesWorthMerging};
    tables = Select(tables, ChooseMerge(OccupancyOf(tables), rules));
    if (tables.size() < 2) continue;
    RETURN_IF_ERROR(Rewrite(tables));
    return true;
  }
  return false;
}

Result<bool> SlowCompaction::SortRecentTables(const IdSet& leaving) {
  if (!span_) {
    ASSIGN_OR_RETURN(span_, PlanSpan(leaving));
    return span_.has_value();
  }
  const auto rest = std::span<const StoredRecord>(span_->records).subspan(span_->done);
  const auto next = rest.first(CountForOneTable(rest, parts_.ledger.plan().slow_table_bytes));
  if (next.empty() || !HasRoomFor(next)) {
    RETURN_IF_ERROR(EndSpan());
    return true;
  }
  span_->done += next.size();
  Status status = parts_.merger.MoveToNewSlowTable(next);
  if (status.ok()) return true;
  // A span that keeps failing must not hold up all other work. The next mount may try again.
  if (status.code() != ECANCELED) status.Update(EndSpan());
  span_.reset();
  return status;
}

Result<std::vector<StoredRecord>> SlowCompaction::Locate(std::span<const ObjectId> ids) const {
  IdSet wanted;
  absl::flat_hash_map<uint64_t, size_t> ranks;
  for (const ObjectId id : ids) {
    wanted.Add(Number(id));
    ranks.emplace(Number(id), ranks.size());
  }
  std::vector<StoredRecord> records;
  for (const Source& source : SourcesOf(parts_.catalog, Tier::kSlow, wanted)) {
    RETURN_IF_ERROR(
        source.table->file->AppendRecords(source.ids - source.table->use.unreadable, records));
  }
  for (StoredRecord& record : records) record.key = {.position = ranks[record.id]};
  std::sort(records.begin(), records.end(),
            [](const StoredRecord& a, const StoredRecord& b) { return a.key < b.key; });
  return records;
}

Result<size_t> SlowCompaction::Gather(std::span<const StoredRecord> records) {
  const auto next = records.first(CountForOneTable(records, parts_.ledger.plan().slow_table_bytes));
  if (!IsScattered(next)) return next.size();
  if (!HasRoomFor(next)) return 0;
  if (span_) RETURN_IF_ERROR(EndSpan());  // or it would take these records back
  RETURN_IF_ERROR(parts_.merger.MoveToNewSlowTable(next));
  return next.size();
}

Result<std::optional<SlowCompaction::Span>> SlowCompaction::PlanSpan(const IdSet& leaving) const {
  // About what the fast tier keeps of data that is not hot.
  const SpaceOutlook outlook = parts_.ledger.outlook();
  const uint64_t table_bytes = outlook.plan().slow_table_bytes;
  const uint64_t span_bytes =
      std::clamp(Excess(outlook.hot_capacity(), outlook.use().hot_bytes),
                 kLeastTablesPerSpan * table_bytes, kMostTablesPerSpan * table_bytes);

  const CatalogState state = parts_.catalog.state();
  Span span;
  std::vector<TableRef> tables;
  Occupancy sum;
  uint64_t leaving_records = 0;
  const auto full = [&] {
    return sum.needed_bytes >= span_bytes || sum.needed_records >= kMostRecordsPerSpan;
  };
  for (TableRef& table : ReadableSlowTables(parts_.catalog)) {
    if (!IsRecent(*table, state) || full()) continue;
    sum.needed_bytes += table->use.live_bytes + table->use.held_bytes;
    sum.needed_records += table->use.live.size() + table->use.held.size();
    leaving_records += table->use.live.CountCommon(leaving);
    span.limit = std::max(span.limit, table->shape().limit);
    tables.push_back(std::move(table));
  }
  if (!full() && 2 * leaving_records <= sum.needed_records) return std::optional<Span>();

  ASSIGN_OR_RETURN(span.records, parts_.sorter.Sort(NeededRecordsOf(tables)));
  std::erase_if(span.records,
                [scattered = ScatteredTables(span.records)](const StoredRecord& record) {
                  return !scattered.Contains(record.table);
                });
  // With nothing to sort yet, the tables may as well wait for a wider span.
  if (span.records.empty() && !full()) return std::optional<Span>();
  return std::optional(std::move(span));
}

Status SlowCompaction::EndSpan() {
  const uint64_t limit = std::exchange(span_, std::nullopt)->limit;
  return parts_.catalog.Apply([&](Catalog::Edit& edit) { edit.state().sorted_below = limit; });
}

Status SlowCompaction::Rewrite(const std::vector<TableRef>& tables) const {
  ASSIGN_OR_RETURN(const std::vector<StoredRecord> records,
                   parts_.sorter.Sort(NeededRecordsOf(tables)));
  RETURN_IF_ERROR(parts_.merger.MoveToNewSlowTable(records));
  for (const Occupancy& table : OccupancyOf(tables)) {
    parts_.counters.reclaimed_slow_bytes.Add(Excess(table.record_bytes, table.needed_bytes));
  }
  return {};
}

uint64_t SlowCompaction::table_room() const {
  return parts_.ledger.outlook().use().slow_free_bytes / 4 * 3;
}

// Sorting frees nothing until its last table is written, so it may use only what writers could.
bool SlowCompaction::HasRoomFor(std::span<const StoredRecord> records) const {
  return parts_.ledger.outlook().slow_room() >= static_cast<int64_t>(TotalBytes(records));
}

}  // namespace hotrapfs::tiering
