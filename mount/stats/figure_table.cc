#include "mount/stats/figure_table.h"

#include <optional>

namespace hotrapfs::mount {
namespace {

Figure::Value UnixSeconds(std::optional<tiering::WallTime> moment) {
  if (!moment || *moment <= tiering::WallTime()) return {};
  return static_cast<uint64_t>(std::chrono::system_clock::to_time_t(*moment));
}

Figure::Value SecondsSince(std::optional<tiering::WallTime> moment, const Sample& sample) {
  if (!moment || *moment <= tiering::WallTime()) return {};
  const auto age = std::chrono::floor<std::chrono::seconds>(sample.now - *moment);
  return static_cast<uint64_t>(std::max<int64_t>(age.count(), 0));
}

// What read-ahead served came from the slow disk, so it is no hit.
Figure::Value HitRatio(const tiering::Stats::Reads& reads) {
  const uint64_t hits = reads.dram + reads.fast + reads.promotion_cache;
  const uint64_t all = hits + reads.read_ahead + reads.slow;
  if (all == 0) return {};
  return static_cast<double>(hits) / static_cast<double>(all);
}

Figure::Value ValueOrNothing(std::optional<uint64_t> number) {
  if (!number) return {};
  return *number;
}

std::string PolicyName(tiering::CachePolicy policy) {
  return policy == tiering::CachePolicy::kBlock ? "block" : "adaptive";
}

// In `expression`, `s` is the Sample and `e` the engine's part of it.
#define FIGURE(kind, name, expression, help)                         \
  FigureSpec {                                                       \
    name, FigureSpec::Kind::kind,                                    \
        [](const Sample& s) -> Figure::Value {                       \
          [[maybe_unused]] const tiering::Stats& e = s.store.engine; \
          return expression;                                         \
        },                                                           \
        help                                                         \
  }
#define LABEL(...) FIGURE(kLabel, __VA_ARGS__)
#define GAUGE(...) FIGURE(kGauge, __VA_ARGS__)
#define COUNTER(...) FIGURE(kCounter, __VA_ARGS__)

constexpr FigureSpec kFigureTable[] = {
    GAUGE("pid", static_cast<uint64_t>(getpid()), "Process id of the daemon"),
    LABEL("version", std::string(HOTRAPFS_VERSION), "Version of the daemon"),
    LABEL("mountpoint", s.mount.mountpoint, "Where the store was mounted"),
    GAUGE("read_only", s.read_only, "Whether the mount is read-only"),
    GAUGE("uptime_seconds", SecondsSince(s.mount.mounted_at, s), "Time since the mount began"),
    LABEL("fuse.transport", std::string(s.uses_rings ? "io_uring" : "device"),
          "How requests arrive: io_uring or device"),

    LABEL("fast.directory", s.mount.fast_directory, "The fast directory"),
    GAUGE("fast.size_bytes", e.fast.size_bytes, "The bound on the fast directory: fast_size"),
    GAUGE("fast.used_bytes", e.fast.used_bytes, "Size of the whole fast directory"),
    GAUGE("fast.peak_bytes", e.fast.peak_bytes, "Its greatest size during this mount"),
    GAUGE("fast.data_bytes", e.fast.table_bytes, "Tables of file contents on the fast disk"),
    GAUGE("fast.metadata_bytes", e.fast.metadata_bytes, "Metadata, indexes and logs"),
    GAUGE("fast.metadata_limit_bytes", e.fast.metadata_limit_bytes,
          "Size of metadata at which new files get ENOSPC"),
    GAUGE("fast.unbacked_bytes", e.fast.unbacked_bytes,
          "Data that the slow disk does not have yet"),
    GAUGE("fast.pinned_bytes", e.fast.pinned_bytes, "Data that is pinned"),
    GAUGE("fast.pin_limit_bytes", e.fast.pin_limit_bytes, "The most that can be pinned"),
    GAUGE("fast.demand_bytes", e.fast.demand_bytes, "Space kept free for flushes and compactions"),
    GAUGE("fast.tables", e.fast.tables, "Number of data tables on the fast disk"),
    COUNTER("fast.disk_reads", e.fast.traffic.reads, "Reads sent to the fast disk"),
    COUNTER("fast.read_bytes", e.fast.traffic.read_bytes, "Bytes read from the fast disk"),
    COUNTER("fast.written_bytes", e.fast.traffic.written_bytes, "Bytes written to the fast disk"),

    LABEL("slow.directory", s.mount.slow_directory, "The slow directory"),
    GAUGE("slow.used_bytes", e.slow.used_bytes, "Tables, safepoint and snapshots on the slow disk"),
    GAUGE("slow.available_bytes", e.slow.available_bytes, "How much more data the store accepts"),
    GAUGE("slow.live_bytes", e.slow.live_bytes, "Data on the slow disk that files still use"),
    GAUGE("slow.held_bytes", e.slow.held_bytes,
          "Deleted data that the safepoint or a snapshot still needs"),
    GAUGE("slow.tables", e.slow.tables, "Number of data tables on the slow disk"),
    COUNTER("slow.disk_reads", e.slow.traffic.reads, "Reads sent to the slow disk"),
    COUNTER("slow.read_bytes", e.slow.traffic.read_bytes, "Bytes read from the slow disk"),
    COUNTER("slow.written_bytes", e.slow.traffic.written_bytes, "Bytes written to the slow disk"),
    GAUGE("slow.idle_seconds", SecondsSince(e.slow.last_used, s),
          "Time since the slow disk was last used"),
    GAUGE("slow.failing", e.slow.failing,
          "Whether the slow disk is away, or its last read or write failed"),
    GAUGE("slow.set_aside_bytes", e.slow.set_aside_bytes,
          "Files in SLOW/set-aside when the mount began"),

    COUNTER("reads.dram", e.reads.dram, "Object reads served from the memory cache"),
    COUNTER("reads.fast", e.reads.fast, "Object reads served from the fast tier"),
    COUNTER("reads.promotion_cache", e.reads.promotion_cache,
            "Object reads served from the promotion cache"),
    COUNTER("reads.read_ahead", e.reads.read_ahead,
            "Object reads served from slow data fetched ahead"),
    COUNTER("reads.slow", e.reads.slow, "Object reads that waited for the slow disk"),
    COUNTER("reads.swept", e.reads.swept, "Of all object reads, those that were part of a sweep"),
    COUNTER("reads.hinted", e.reads.hinted, "Of the fast reads, those from the hinted cache"),
    GAUGE("reads.hit_ratio", HitRatio(e.reads),
          "Share of object reads that did not need the slow disk"),

    COUNTER("movement.demoted_bytes", e.movement.demoted_bytes, "Data written to the slow tier"),
    COUNTER("movement.dropped_bytes", e.movement.dropped_bytes,
            "Cold copies that left the fast tier"),
    COUNTER("movement.retained_bytes", e.movement.retained_bytes,
            "Hot data that compactions kept on the fast tier"),
    COUNTER("movement.promoted_by_flush_bytes", e.movement.promoted_by_flush_bytes,
            "Data promoted by flushing the promotion cache"),
    COUNTER("movement.promoted_by_compaction_bytes", e.movement.promoted_by_compaction_bytes,
            "Data promoted during cross-tier compactions"),
    COUNTER("movement.promoted_by_popularity_bytes", e.movement.promoted_by_popularity_bytes,
            "Data promoted in one pass over a busy slow table"),
    COUNTER("movement.promoted_by_hand_bytes", e.movement.promoted_by_hand_bytes,
            "Data promoted by warm and pin"),
    COUNTER("movement.promoted_records", e.movement.promoted_records,
            "Objects promoted in all four ways, or into the hinted cache"),
    COUNTER("movement.hinted_bytes", e.movement.hinted_bytes, "Data put in the hinted cache"),
    COUNTER("movement.read_ahead_bytes", e.movement.read_ahead_bytes,
            "Slow data fetched ahead of sweeps"),
    COUNTER("movement.reclaimed_slow_bytes", e.movement.reclaimed_slow_bytes,
            "Slow space freed after deletes"),
    COUNTER("movement.rewritten_slow_bytes", e.movement.rewritten_slow_bytes,
            "Slow data written again, to sort it or to free space"),
    COUNTER("movement.cross_tier_compactions", e.movement.cross_tier_compactions,
            "Cross-tier compactions"),
    COUNTER("movement.fallback_compactions", e.movement.fallback_compactions,
            "Compactions that dropped data although all of it looked hot"),
    COUNTER("movement.guided_compactions", e.movement.guided_compactions,
            "Metadata compactions that had room made for them"),
    COUNTER("movement.throttled_writes", e.movement.throttled_writes,
            "Writes to the slow disk that gave way to readers"),
    COUNTER("movement.writer_waits", e.movement.writer_waits,
            "Times that a writer waited for room on the fast tier"),
    COUNTER("movement.slow_index_reads", e.movement.slow_index_reads,
            "Table indexes that had to come from the slow disk"),

    COUNTER("wear.written_bytes", e.wear.written_bytes,
            "Bytes that promotion and retention wrote to the fast disk"),
    GAUGE("wear.today_bytes", e.wear.today_bytes, "The same since midnight UTC, over all mounts"),
    GAUGE("wear.budget_bytes", ValueOrNothing(e.wear.budget_bytes), "The option ssd_write_budget"),
    COUNTER("wear.refusals", e.wear.refusals, "Tables that the budget did not allow"),

    COUNTER("wake_ups.reads", e.wake_ups.reads,
            "Uses of the slow disk after ten idle minutes, for a read"),
    COUNTER("wake_ups.demotions", e.wake_ups.demotions, "The same for a demotion"),
    COUNTER("wake_ups.safepoints", e.wake_ups.safepoints, "The same for a safepoint"),
    COUNTER("wake_ups.reclaims", e.wake_ups.reclaims, "The same to sort or free slow space"),
    COUNTER("wake_ups.scrubs", e.wake_ups.scrubs, "The same for a scrub"),
    COUNTER("wake_ups.fetches", e.wake_ups.fetches, "The same for warm or pin"),

    COUNTER("safepoint.taken", e.safepoint.taken, "Safepoints taken"),
    GAUGE("safepoint.timestamp_seconds", UnixSeconds(e.safepoint.last),
          "Unix time that recover would return to"),
    GAUGE("safepoint.age_seconds", SecondsSince(e.safepoint.last, s),
          "Time since the last safepoint"),
    GAUGE("safepoint.uncovered_seconds", SecondsSince(e.safepoint.oldest_uncovered, s),
          "Age of the oldest change that no safepoint covers"),
    GAUGE("safepoint.interval_seconds",
          std::chrono::duration<double>(s.mount.safepoint_interval).count(),
          "The option safepoint_interval"),

    GAUGE("snapshots.count", e.snapshots.count, "Number of snapshots"),
    GAUGE("snapshots.data_bytes", e.snapshots.data_bytes,
          "Deleted data that snapshots keep on the slow disk"),
    GAUGE("snapshots.metadata_bytes", e.snapshots.metadata_bytes,
          "Metadata on the slow disk that only snapshots need"),
    GAUGE("snapshots.age_seconds", SecondsSince(e.snapshots.newest, s),
          "Time since the newest snapshot"),

    GAUGE("scrub.under_way", e.scrub.under_way, "Whether a scrub has begun and not ended"),
    GAUGE("scrub.verified_bytes", e.scrub.verified_bytes, "What that scrub has read so far"),
    GAUGE("scrub.expected_bytes", e.scrub.expected_bytes,
          "About what it will have read at its end"),
    GAUGE("scrub.timestamp_seconds", UnixSeconds(e.scrub.last_finished),
          "Unix time at which the last scrub ended"),
    GAUGE("scrub.age_seconds", SecondsSince(e.scrub.last_finished, s),
          "Time since the last scrub ended"),
    GAUGE("scrub.mended_faults", e.scrub.last.mended_faults, "Faults that the last scrub mended"),
    GAUGE("scrub.unmended_faults", e.scrub.last.unmended_faults, "Faults that it could not mend"),
    GAUGE("scrub.damaged_files", e.scrub.last.damaged_files, "Files that it found damaged"),

    GAUGE("store.inodes", s.store.inodes, "Files, directories and other inodes"),
    GAUGE("store.held_inodes", s.store.held_inodes, "Inodes that the kernel holds"),
    GAUGE("store.objects", s.store.objects, "Objects that hold the contents of files"),
    GAUGE("store.logical_bytes", s.store.logical_bytes,
          "Contents of all files, without their holes"),
    GAUGE("store.unique_bytes", s.store.unique_bytes, "Contents after dedup"),
    GAUGE("store.stored_bytes", e.stored_bytes, "Contents after dedup and compression"),
    GAUGE("store.dirty_bytes", s.store.dirty_bytes, "Written data that is still in memory"),
    COUNTER("store.commits", e.commits, "Transactions committed"),
    COUNTER("store.serial_microseconds", e.serial_nanoseconds / 1000,
            "Time spent on changes that run one at a time"),
    COUNTER("store.log_syncs", e.log_syncs, "Flushes of the log to the fast disk"),
    COUNTER("store.damaged_records", e.damaged_records, "Records that failed their checksum"),
    COUNTER("store.repaired_records", e.repaired_records,
            "Damaged records mended from the other tier"),

    COUNTER("ralt.accesses", e.ralt.accesses, "Accesses logged"),
    COUNTER("ralt.dropped_accesses", e.ralt.dropped_accesses,
            "Accesses not logged because the buffer was full"),
    GAUGE("ralt.hot_keys", e.ralt.hot_keys, "Objects that are hot"),
    GAUGE("ralt.hot_bytes", e.ralt.hot_bytes, "Size of the hot set"),
    GAUGE("ralt.hot_limit_bytes", e.ralt.hot_limit_bytes, "Limit on the hot set"),
    GAUGE("ralt.trial_bytes", e.ralt.trial_bytes, "Size of the objects that are on trial"),
    GAUGE("ralt.physical_bytes", e.ralt.physical_bytes, "Size of the access log"),
    GAUGE("ralt.physical_limit_bytes", e.ralt.physical_limit_bytes,
          "Tuned limit on the access log"),
    GAUGE("ralt.memory_bytes", e.ralt.memory_bytes,
          "Memory of the access log beyond its fixed buffers"),
    COUNTER("ralt.evictions", e.ralt.evictions, "Evictions from the access log"),
    COUNTER("ralt.resets", e.ralt.resets, "Times that a damaged access log was dropped"),

    LABEL("cache.policy", PolicyName(e.cache.policy), "adaptive or block"),
    GAUGE("cache.size_bytes", e.cache.size_bytes, "Size of the memory cache: cache_size"),
    GAUGE("cache.adapting", e.cache.ghosts_active,
          "Whether the ghost caches are moving the shares"),
    GAUGE("cache.records.target_bytes", e.cache.records.target_bytes, "Share of the record cache"),
    GAUGE("cache.records.used_bytes", e.cache.records.used_bytes, "Size of the record cache"),
    COUNTER("cache.records.lookups", e.cache.records.lookups, "Lookups in the record cache"),
    COUNTER("cache.records.hits", e.cache.records.hits, "Hits in the record cache"),
    GAUGE("cache.pointers.target_bytes", e.cache.pointers.target_bytes,
          "Share of the key-pointer cache"),
    GAUGE("cache.pointers.used_bytes", e.cache.pointers.used_bytes,
          "Size of the key-pointer cache"),
    COUNTER("cache.pointers.lookups", e.cache.pointers.lookups, "Lookups in the key-pointer cache"),
    COUNTER("cache.pointers.hits", e.cache.pointers.hits, "Hits in the key-pointer cache"),
    GAUGE("cache.blocks.target_bytes", e.cache.blocks.target_bytes, "Share of the block cache"),
    GAUGE("cache.blocks.used_bytes", e.cache.blocks.used_bytes, "Size of the block cache"),
    COUNTER("cache.blocks.lookups", e.cache.blocks.lookups, "Lookups in the block cache"),
    COUNTER("cache.blocks.hits", e.cache.blocks.hits, "Hits in the block cache"),
};

#undef COUNTER
#undef GAUGE
#undef LABEL
#undef FIGURE

}  // namespace

std::span<const FigureSpec> FigureTable() { return kFigureTable; }

Figures ReadFigures(const Sample& sample) {
  Figures figures;
  for (const FigureSpec& spec : kFigureTable) {
    figures.push_back({std::string(spec.name), spec.read(sample)});
  }
  for (const fuse::RequestCount& request : sample.requests) {
    figures.push_back({fmt::format("{}{}", kRequestsPrefix, request.operation), request.count});
  }
  return figures;
}

}  // namespace hotrapfs::mount
