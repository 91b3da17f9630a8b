#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/clock.h"
#include "base/units.h"
#include "tiering/cache_options.h"
#include "tiering/sort_key.h"

namespace rocksdb {
class FileSystem;
}

namespace hotrapfs::tiering {

inline constexpr uint32_t kFormatVersion = 2;

// The least fast_size that users may ask for. The engine itself works down to 16 MiB.
inline constexpr uint64_t kMinFastSizeBytes = 128 * kMiB;

enum class OpenMode {
  kCreateIfEmpty,  // makes a store if both directories are empty
  kExisting,
  kReadOnly,  // writes nothing to either directory, and moves nothing between them
  kRepair,    // as kExisting, but first saves what it can of a damaged store
  // As kReadOnly, but shows whatever survives: of a damaged store, of directories that are out of
  // step, or of either one alone. The other may be missing, empty, or given as "".
  kSalvage,
};

constexpr bool IsReadOnly(OpenMode mode) {
  return mode == OpenMode::kReadOnly || mode == OpenMode::kSalvage;
}

// Switches that let the benchmark show what each technique gives.
struct Techniques {
  bool retention = true;
  bool hotness_check = true;
  bool promotion_by_compaction = true;
  bool write_guided_placement = true;  // off: fixed margins for logs, flushes and compactions
  bool migration_rate_limit = true;
  bool popularity_migration = true;
  bool index_on_fast = true;  // off: a slow table's index is read from the table itself
  bool hinted_cache = true;   // off: no object is promoted on trial
  bool read_ahead = true;
};

inline constexpr std::pair<std::string_view, bool Techniques::*> kTechniqueNames[] = {
    {"retention", &Techniques::retention},
    {"hotness_check", &Techniques::hotness_check},
    {"promotion_by_compaction", &Techniques::promotion_by_compaction},
    {"write_guided_placement", &Techniques::write_guided_placement},
    {"migration_rate_limit", &Techniques::migration_rate_limit},
    {"popularity_migration", &Techniques::popularity_migration},
    {"index_on_fast", &Techniques::index_on_fast},
    {"hinted_cache", &Techniques::hinted_cache},
    {"read_ahead", &Techniques::read_ahead},
};

// It bounds the time that a mount takes to read their manifests, a seek or two for each.
inline constexpr uint32_t kMaxSnapshots = 1000;

// How many hourly, daily and weekly safepoints are kept as snapshots.
struct SnapshotSchedule {
  uint32_t hours = 0;
  uint32_t days = 0;
  uint32_t weeks = 0;

  uint64_t total() const { return uint64_t{hours} + days + weeks; }
};

// The start of a key that consecutive writes near it share, or nothing if they land anywhere.
using Neighbourhood = std::string_view (*)(std::string_view key);

inline std::string_view FirstByte(std::string_view key) { return key.substr(0, 1); }

struct Options {
  std::string fast_directory;
  std::string slow_directory;
  OpenMode mode = OpenMode::kCreateIfEmpty;
  // Remembered in the store. Unset: as before, or 80% of the free space for a new store.
  std::optional<uint64_t> fast_size_bytes;
  CacheOptions cache;
  std::chrono::milliseconds safepoint_interval = std::chrono::minutes(30);
  // From the end of one online scrub to the next that starts by itself. Unset: none does.
  std::optional<std::chrono::milliseconds> scrub_interval = std::chrono::days(30);
  SnapshotSchedule snapshot_schedule;
  // For Engine::Recover and OpenMode::kSalvage: the name of the snapshot to start from, in place of
  // the last safepoint. A salvage then uses the slow directory alone.
  std::string from_snapshot;
  // A row that stays in memory for each snapshot, so that reading it touches no disk.
  std::string snapshot_summary_key;
  // How long to wait for a process that is still closing the store.
  std::chrono::milliseconds lock_wait{0};
  // Rows of up to 15 key bytes that start with one of these bytes may live in the record cache.
  std::string cached_row_kinds;
  // Only the speed of commits depends on it.
  Neighbourhood row_neighbourhood = FirstByte;
  // Null leaves the slow disk in order of writing.
  SortKeyFinder find_sort_keys = nullptr;
  Techniques techniques;
  // Every file of the store is read and written through it. Null for the operating system's.
  std::shared_ptr<rocksdb::FileSystem> file_system;
  // Every timer and timestamp of the store follows it. It must outlive the store.
  const Clock* clock = &Clock::System();
  // The most that promotion and retention may write to the fast disk in a day. Unset: no bound.
  std::optional<uint64_t> ssd_write_budget_bytes;
};

}  // namespace hotrapfs::tiering
