#include "tiering/engine/report.h"

#include <algorithm>

namespace hotrapfs::tiering {

Stats Report(Storage& storage) {
  const SpaceOutlook outlook = storage.ledger.outlook();
  const SpaceUse& use = outlook.use();
  const auto tables = storage.catalog->Tables();
  const TableTotals& slow = tables->slow_totals();
  const MovementCounters& counters = storage.counters;

  Stats stats;
  stats.fast = {.size_bytes = storage.plan().size_bytes,
                .used_bytes = use.used_bytes(),
                .peak_bytes = storage.ledger.peak_bytes(),
                .table_bytes = use.table_bytes,
                .metadata_bytes = use.row_bytes + use.log_bytes,
                .metadata_limit_bytes = storage.plan().metadata_limit_bytes(),
                .unbacked_bytes = use.unbacked_bytes,
                .pinned_bytes = use.pinned_bytes,
                .pin_limit_bytes = outlook.pin_limit(),
                .demand_bytes = static_cast<uint64_t>(outlook.demand()),
                .tables = tables->runs().size() + tables->scattered().size(),
                .traffic = storage.fast_traffic.totals()};
  stats.slow = {.used_bytes = slow.file_bytes,
                .available_bytes = static_cast<uint64_t>(std::max<int64_t>(outlook.slow_room(), 0)),
                .live_bytes = slow.live_bytes,
                .held_bytes = slow.held_bytes,
                .tables = tables->slow().size(),
                .traffic = storage.slow_traffic.totals(),
                .last_used = storage.slow_traffic.last_used(),
                .failing = storage.ledger.slow_failing() || storage.slow_connection->failing()};
  stats.movement = {.demoted_bytes = counters.demoted_bytes.value(),
                    .dropped_bytes = counters.dropped_bytes.value(),
                    .retained_bytes = counters.retained_bytes.value(),
                    .promoted_by_flush_bytes = counters.promoted_by_flush_bytes.value(),
                    .promoted_by_compaction_bytes = counters.promoted_by_compaction_bytes.value(),
                    .promoted_by_popularity_bytes = counters.promoted_by_popularity_bytes.value(),
                    .promoted_by_hand_bytes = counters.promoted_by_hand_bytes.value(),
                    .promoted_records = counters.promoted_records.value(),
                    .hinted_bytes = counters.hinted_bytes.value(),
                    .reclaimed_slow_bytes = counters.reclaimed_slow_bytes.value(),
                    .cross_tier_compactions = counters.cross_tier_compactions.value(),
                    .fallback_compactions = counters.fallback_compactions.value(),
                    .guided_compactions = use.compactions,
                    .throttled_writes = storage.pacer.pauses(),
                    .writer_waits = storage.ledger.waits(),
                    .rewritten_slow_bytes = counters.rewritten_slow_bytes.value()};
  stats.slow.table_bytes = slow.file_bytes;
  stats.logged_bytes = storage.catalog->ids().logged_bytes();
  stats.stored_bytes = slow.live_bytes + stats.logged_bytes;
  for (const TableRef& run : tables->runs()) {
    if (!tables->IsBacked(*run)) stats.stored_bytes += run->use.live_bytes;
  }
  stats.wake_ups = storage.slow_traffic.wake_ups();
  stats.log_syncs = storage.database->syncs();
  stats.damaged_records = counters.damaged_records.value();
  stats.repaired_records = counters.repaired_records.value();
  if (storage.ralt) stats.ralt = storage.ralt->stats();
  stats.cache = storage.cache->stats();
  return stats;
}

}  // namespace hotrapfs::tiering
