#include "tiering/move/slow_policy.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// A table that is this dead frees two bytes for each one copied.
constexpr double kCheapDeadShare = 2.0 / 3;

// Read-ahead fetches about this much at a time, in order of position. So the order inside such a
// window costs nothing.
constexpr uint64_t kReadingWindowBytes = 8 * kMiB;
// What a hard disk transfers in the time of one seek.
constexpr double kTransferPerSeekBytes = 2 * kMiB;
// A tree that is copied depth first has up to two pieces for each directory, and needs no sorting.
constexpr double kLeastSeekRatio = 3;
// Each table that gives up records has its row written again, all in one commit.
constexpr size_t kMostSourceTables = 64;

double DeadShare(const Occupancy& table) {
  return static_cast<double>(Excess(table.record_bytes, table.needed_bytes)) /
         static_cast<double>(std::max<uint64_t>(table.record_bytes, 1));
}

// The table of each seek that it takes to read the records.
std::vector<uint64_t> SeeksFor(std::span<const StoredRecord> window) {
  std::vector<StoredRecord> records(window.begin(), window.end());
  SortByPosition(records);
  std::vector<uint64_t> tables;
  for (std::span<const StoredRecord> rest = records; !rest.empty();) {
    tables.push_back(rest[0].table);
    rest = rest.subspan(CountInOneRequest(rest, UINT64_MAX));
  }
  return tables;
}

}  // namespace

std::optional<size_t> ChooseReclaim(const std::vector<Occupancy>& tables, double dead_share) {
  if (tables.empty()) return std::nullopt;
  Occupancy tier;
  size_t deadest = 0;
  for (size_t i = 0; i < tables.size(); ++i) {
    tier.record_bytes += tables[i].record_bytes;
    tier.needed_bytes += tables[i].needed_bytes;
    if (DeadShare(tables[i]) > DeadShare(tables[deadest])) deadest = i;
  }
  const bool worthwhile =
      DeadShare(tier) > dead_share || DeadShare(tables[deadest]) >= kCheapDeadShare;
  return worthwhile ? std::optional(deadest) : std::nullopt;
}

IdSet ScatteredTables(std::span<const StoredRecord> sorted) {
  struct Cost {
    double bytes = 0;
    double seeks = 0;
    double seeks_if_merged = 0;  // its share of the one seek that each window would take
  };
  absl::flat_hash_map<uint64_t, Cost> costs;
  while (!sorted.empty()) {
    const auto group_end = std::partition_point(
        sorted.begin(), sorted.end(),
        [&](const StoredRecord& record) { return record.key.group == sorted[0].key.group; });
    const auto window =
        sorted.first(CountFitting({sorted.begin(), group_end}, kReadingWindowBytes));
    sorted = sorted.subspan(window.size());
    for (const StoredRecord& record : window) costs[record.table].bytes += record.size;
    const std::vector<uint64_t> seeks = SeeksFor(window);
    for (const uint64_t table : seeks) {
      costs[table].seeks += 1;
      costs[table].seeks_if_merged += 1 / static_cast<double>(seeks.size());
    }
  }
  IdSet scattered;
  for (const auto& [table, cost] : costs) {
    const bool one_read_repays =
        (cost.seeks - cost.seeks_if_merged) * kTransferPerSeekBytes >= cost.bytes;
    if (one_read_repays && cost.seeks >= kLeastSeekRatio * cost.seeks_if_merged)
      scattered.Add(table);
  }
  return scattered;
}

bool IsScattered(std::span<const StoredRecord> records) {
  size_t windows = 0;
  size_t seeks = 0;
  for (; !records.empty(); ++windows) {
    const auto window = records.first(CountFitting(records, kReadingWindowBytes));
    records = records.subspan(window.size());
    seeks += SeeksFor(window).size();
  }
  return seeks > 2 * windows;  // a window may well lie across the end of a table
}

size_t CountForOneTable(std::span<const StoredRecord> records, uint64_t table_bytes) {
  const size_t most = std::min<size_t>(records.size(), kMaxRecordsPerTable);
  absl::flat_hash_set<uint64_t> sources;
  uint64_t bytes = 0;
  for (size_t i = 0; i < most; ++i) {
    sources.insert(records[i].table);
    bytes += records[i].size + kMostBytesBesideRecord;
    if (sources.size() > kMostSourceTables || (bytes > table_bytes && i > 0)) return i;
  }
  return most;
}

}  // namespace hotrapfs::tiering
