#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "base/clock.h"
#include "ralt/ralt.h"
#include "tiering/cache_options.h"

namespace hotrapfs::tiering {

using WallTime = hotrapfs::WallTime;

struct DiskTraffic {
  uint64_t reads = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
};

// What one online scrub has found.
struct ScrubTotals {
  uint64_t verified_bytes = 0;
  uint64_t mended_faults = 0;
  uint64_t unmended_faults = 0;
  uint64_t damaged_files = 0;
};

// Counters start at zero with each mount. Gathering them touches neither disk.
struct Stats {
  struct Fast {
    uint64_t size_bytes = 0;
    uint64_t used_bytes = 0;  // the whole directory
    uint64_t peak_bytes = 0;
    uint64_t table_bytes = 0;     // objects
    uint64_t metadata_bytes = 0;  // rows, indexes and logs
    uint64_t metadata_limit_bytes = 0;
    uint64_t unbacked_bytes = 0;  // objects that the slow tier does not have yet
    uint64_t pinned_bytes = 0;
    uint64_t pin_limit_bytes = 0;
    uint64_t demand_bytes = 0;  // kept free for flushes and compactions
    uint64_t tables = 0;
    DiskTraffic traffic;
  } fast;

  struct Slow {
    uint64_t used_bytes = 0;       // tables, safepoint and snapshots
    uint64_t available_bytes = 0;  // how much more data the store accepts
    uint64_t live_bytes = 0;
    uint64_t held_bytes = 0;  // deleted, but the safepoint or a snapshot needs them
    uint64_t tables = 0;
    DiskTraffic traffic;
    WallTime last_used;
    bool failing = false;          // it is away, or its last read or write failed
    uint64_t set_aside_bytes = 0;  // kept for the owner to look at and delete; as of the mount
    uint64_t table_bytes = 0;      // of used_bytes
  } slow;

  // Reads of objects, by what served them.
  struct Reads {
    uint64_t dram = 0;
    uint64_t fast = 0;
    uint64_t promotion_cache = 0;
    uint64_t read_ahead = 0;  // slow data that had been fetched ahead
    uint64_t slow = 0;
    uint64_t swept = 0;   // of all these, those that were part of a sweep
    uint64_t hinted = 0;  // of `fast`, those from the hinted cache
  } reads;

  struct Movement {
    uint64_t demoted_bytes = 0;  // written to the slow tier
    uint64_t dropped_bytes = 0;  // cold copies that left the fast tier
    uint64_t retained_bytes = 0;
    uint64_t promoted_by_flush_bytes = 0;
    uint64_t promoted_by_compaction_bytes = 0;
    uint64_t promoted_by_popularity_bytes = 0;
    uint64_t promoted_by_hand_bytes = 0;
    uint64_t promoted_records = 0;  // by all four, or into the hinted cache
    uint64_t hinted_bytes = 0;
    uint64_t read_ahead_bytes = 0;
    uint64_t reclaimed_slow_bytes = 0;
    uint64_t cross_tier_compactions = 0;
    uint64_t fallback_compactions = 0;  // everything looked hot
    uint64_t guided_compactions = 0;    // metadata compactions that had room made for them
    uint64_t throttled_writes = 0;      // to the slow disk, giving way to readers
    uint64_t writer_waits = 0;          // back-pressure
    uint64_t slow_index_reads = 0;      // indexes that had to come from the slow disk
    uint64_t rewritten_slow_bytes = 0;  // to sort it, or to free space
  } movement;

  struct Safepoint {
    uint64_t taken = 0;
    std::optional<WallTime> last;              // the moment that `recover` would return to
    std::optional<WallTime> oldest_uncovered;  // the first change since then
  } safepoint;

  struct Snapshots {
    uint64_t count = 0;
    // The slow space that only they need.
    uint64_t data_bytes = 0;
    uint64_t metadata_bytes = 0;
    std::optional<WallTime> newest;
  } snapshots;

  // These outlast the mount.
  struct Scrub {
    bool under_way = false;
    uint64_t verified_bytes = 0;  // by the scrub under way
    uint64_t expected_bytes = 0;
    std::optional<WallTime> last_finished;
    ScrubTotals last;
  } scrub;

  uint64_t stored_bytes = 0;  // of all live objects, after compression, each counted once
  uint64_t logged_bytes =
      0;  // the part of those that is still in the log, so in metadata_bytes too
  uint64_t commits = 0;
  uint64_t serial_nanoseconds = 0;  // spent in transactions, and on giving their rows to RocksDB
  uint64_t log_syncs = 0;
  uint64_t damaged_records = 0;
  uint64_t repaired_records = 0;

  ralt::Stats ralt;
  CacheStats cache;

  // The tables that promotion and retention write to the fast disk, and merges of those.
  struct Wear {
    uint64_t written_bytes = 0;
    uint64_t today_bytes = 0;  // since midnight UTC, over all mounts
    std::optional<uint64_t> budget_bytes;
    uint64_t refusals = 0;  // tables that the budget did not allow
  } wear;

  // How often the slow disk was used after ten idle minutes, by what for.
  struct WakeUps {
    uint64_t reads = 0;
    uint64_t demotions = 0;
    uint64_t safepoints = 0;
    uint64_t reclaims = 0;
    uint64_t scrubs = 0;
    uint64_t fetches = 0;  // for warm and pin
  } wake_ups;
};

}  // namespace hotrapfs::tiering
