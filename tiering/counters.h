#pragma once

#include "base/counter.h"

namespace hotrapfs::tiering {

// See Stats::Movement for what each one means.
struct MovementCounters {
  Counter demoted_bytes;
  Counter dropped_bytes;
  Counter retained_bytes;
  Counter promoted_by_flush_bytes;
  Counter promoted_by_compaction_bytes;
  Counter promoted_by_popularity_bytes;
  Counter promoted_by_hand_bytes;
  Counter promoted_records;
  Counter hinted_bytes;
  Counter reclaimed_slow_bytes;
  Counter rewritten_slow_bytes;
  Counter cross_tier_compactions;
  Counter fallback_compactions;
  Counter damaged_records;
  Counter repaired_records;
};

}  // namespace hotrapfs::tiering
