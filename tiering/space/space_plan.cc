#include "tiering/space/space_plan.h"

#include <algorithm>
#include <bit>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// One `divisor`th of fast_size, within bounds. The lower bounds let a 16 MiB store work in tests.
struct Share {
  uint64_t Of(uint64_t size_bytes) const { return std::clamp(size_bytes / divisor, least, most); }

  uint64_t divisor;
  uint64_t least;
  uint64_t most;
};

// Fast space is freed a table at a time, so fast tables are a small part of it. Writers gather a
// bulk table in memory, which is why that one stays small.
constexpr Share kBulkTable{64, 512 * kKiB, 16 * kMiB};
constexpr Share kScatteredTable{64, 512 * kKiB, kGiB};
// Large enough that seeks do not matter. 256 MiB is also the zone size of host-managed hard disks.
// Zones of other sizes are powers of two, and so are smaller tables.
constexpr Share kSlowTable{4, 0, 256 * kMiB};
// Room to rewrite one table stays free on the slow disk, so a small disk gets small tables.
constexpr uint64_t kLeastTablesPerSlowDisk = 16;
constexpr Share kLog{32, kMiB, 64 * kMiB};  // a mount after a crash replays this much
constexpr Share kCompaction{10, 0, kGiB};
constexpr Share kPromotionCache{32, kMiB, 16 * kMiB};
constexpr Share kUnmetered{256, 256 * kKiB, kGiB};
constexpr Share kFreeAhead{256, 0, kGiB};
constexpr Share kMetadataGap{32, kMiB, kGiB};
constexpr Share kBallast{64, 512 * kKiB, 64 * kMiB};

// Metadata stops this many gaps short of the working space, so that data can still pass through a
// store that is nearly full of it.
constexpr uint64_t kGapsBelowMetadataLimit = 3;
// Left on a fast disk that is nearly full, for its filesystem's own metadata.
constexpr uint64_t kLeftOnFastDiskBytes = 256 * kKiB;
// Left on the slow disk for the same, and for the manifest.
constexpr uint64_t kLeftOnSlowDiskBytes = 2 * kMiB;
// A commit stays below Transaction::kSoftLimitBytes, and the log grows in steps.
constexpr uint64_t kLargestCommitBytes = kMiB;
// A table's keys, checksums and index add at most one byte in this many.
constexpr uint64_t kTableOverheadDivisor = 64;
// Data that is written in pieces of 4 KiB costs about one byte in this many more: in its tables,
// and in its rows, of which the slow disk keeps copies.
constexpr uint64_t kPreallocatedMarginDivisor = 16;

// Of the fast space for data, pins and hot objects may take this much. The rest is for new writes.
constexpr uint64_t kPinnedPercent = 75;
constexpr uint64_t kHotPercent = 82;
// Writers leave this many promotion caches' worth of cold data: the one that fills, and the one
// that is being written.
constexpr uint64_t kPromotionsInFlight = 2;
// A safepoint has this many copies of the rows, which may grow to this much until it is taken.
constexpr uint64_t kSafepointCopies = 2;
constexpr uint64_t kRowGrowthPercent = 150;
// A batch smaller than this part of a slow table is not worth the slow disk's time.
constexpr uint64_t kLeastBatchDivisor = 2;
// Once awake, the slow disk takes this part of the fast tier, so that it can then sleep for long.
constexpr int64_t kBurstDivisor = 2;
// Below this the slow disk is not woken, whatever else is short.
constexpr int64_t kDemotionStartPercent = 85;

int64_t Signed(uint64_t bytes) { return static_cast<int64_t>(bytes); }

}  // namespace

SpacePlan SpacePlan::For(uint64_t fast_size_bytes, uint64_t slow_capacity_bytes,
                         bool write_guided) {
  SpacePlan plan;
  plan.size_bytes = fast_size_bytes;
  plan.bulk_bytes = kBulkTable.Of(fast_size_bytes);
  plan.scattered_bytes = kScatteredTable.Of(fast_size_bytes);
  plan.slow_table_bytes =
      std::bit_floor(std::max(kMiB, std::min(kSlowTable.Of(fast_size_bytes),
                                             slow_capacity_bytes / kLeastTablesPerSlowDisk)));
  plan.log_bytes = kLog.Of(fast_size_bytes);
  plan.compaction_bytes = kCompaction.Of(fast_size_bytes);
  plan.promotion_bytes = kPromotionCache.Of(fast_size_bytes);
  plan.unmetered_bytes = kUnmetered.Of(fast_size_bytes);
  plan.headroom_bytes = plan.scattered_bytes + kLargestCommitBytes;
  plan.free_ahead_bytes = std::max(plan.bulk_bytes, kFreeAhead.Of(fast_size_bytes));
  plan.metadata_gap_bytes = kMetadataGap.Of(fast_size_bytes);
  plan.ballast_bytes = kBallast.Of(fast_size_bytes);
  plan.write_guided = write_guided;
  return plan;
}

uint64_t SpacePlan::metadata_limit_bytes() const {
  return Excess(size_bytes, unmetered_bytes + ballast_bytes + working_space_bytes() +
                                kGapsBelowMetadataLimit * metadata_gap_bytes);
}

uint64_t SpacePlan::PreallocationCost(uint64_t bytes) const {
  // The log counts against the slow disk, and grows and shrinks whoever writes.
  return bytes == 0 ? 0 : bytes + bytes / kPreallocatedMarginDivisor + 2 * log_bytes;
}

int64_t SpaceOutlook::limit() const {
  return Signed(std::min(plan_.size_bytes - plan_.unmetered_bytes,
                         Excess(use_.fast_disk_bytes, kLeftOnFastDiskBytes)));
}

int64_t SpaceOutlook::demand() const {
  if (plan_.write_guided) return Signed(use_.log_bytes + use_.compaction_bytes + use_.ralt_bytes);
  // Otherwise the worst case: two full logs, the flush of one, and the largest compaction.
  return Signed(Excess(2 * plan_.log_bytes, use_.log_bytes) + plan_.log_bytes +
                std::max(plan_.compaction_bytes, use_.compaction_bytes) + use_.ralt_bytes);
}

int64_t SpaceOutlook::free_room() const {
  return limit() - Signed(use_.used_bytes() + use_.imminent_bytes);
}

int64_t SpaceOutlook::table_room() const {
  return free_room() - demand() - Signed(plan_.headroom_bytes);
}

int64_t SpaceOutlook::log_room() const {
  return free_room() - Signed(use_.log_bytes + kLargestCommitBytes);
}

int64_t SpaceOutlook::row_room() const {
  const uint64_t firm =
      Excess(use_.table_bytes, use_.backed_bytes) + use_.row_bytes + use_.other_bytes;
  return limit() - Signed(firm + use_.reserved_bytes + plan_.working_space_bytes());
}

int64_t SpaceOutlook::safe_data_room() const {
  return row_room() - Signed(plan_.metadata_gap_bytes);
}

int64_t SpaceOutlook::cold_data_room() const {
  // Accepted data is counted once, though some of it is being written already. Writers leave
  // enough cold data for the next promotions to displace.
  return table_room() + Signed(use_.imminent_bytes + Excess(use_.backed_bytes, use_.hot_bytes)) -
         Signed(use_.reserved_bytes + plan_.free_ahead_bytes +
                kPromotionsInFlight * plan_.promotion_bytes);
}

int64_t SpaceOutlook::slow_room() const {
  return preallocated_room() -
         Signed(plan_.PreallocationCost(use_.preallocated_bytes + use_.preallocating_bytes));
}

bool SpaceOutlook::rows_threaten_preallocated() const {
  const uint64_t bytes = use_.preallocated_bytes;
  return bytes > 0 && preallocated_room() < Signed((bytes + plan_.PreallocationCost(bytes)) / 2);
}

int64_t SpaceOutlook::preallocated_room() const {
  const uint64_t bound = use_.unbacked_bytes + use_.log_bytes + use_.reserved_bytes;
  // What it then fails to free must not be missing for the one after.
  const uint64_t next_safepoint =
      kSafepointCopies * use_.row_bytes * kRowGrowthPercent / 100 + use_.snapshot_row_bytes;
  return Signed(use_.slow_free_bytes) - Signed(bound + bound / kTableOverheadDivisor) -
         Signed(next_safepoint + plan_.slow_table_bytes + plan_.bulk_bytes + kLeftOnSlowDiskBytes);
}

uint64_t SpaceOutlook::DataCapacity() const {
  return Excess(std::max<int64_t>(limit(), 0),
                use_.row_bytes + use_.other_bytes + plan_.headroom_bytes + plan_.log_bytes);
}

uint64_t SpaceOutlook::pin_limit() const { return DataCapacity() * kPinnedPercent / 100; }

uint64_t SpaceOutlook::hot_capacity() const {
  return Excess(DataCapacity() / 100 * kHotPercent, use_.pinned_bytes);
}

uint64_t SpaceOutlook::spare_room() const {
  return std::max<int64_t>(table_room() - Signed(use_.reserved_bytes + 2 * plan_.free_ahead_bytes),
                           0);
}

bool SpaceOutlook::ShouldStartDemotion() const {
  const bool full = Signed(use_.used_bytes()) >= limit() / 100 * kDemotionStartPercent;
  return full && use_.unbacked_bytes >= plan_.slow_table_bytes / kLeastBatchDivisor &&
         std::min(safe_data_room(), cold_data_room()) < Signed(plan_.slow_table_bytes);
}

bool SpaceOutlook::ShouldContinueDemotion() const {
  return use_.unbacked_bytes >= plan_.slow_table_bytes / kLeastBatchDivisor &&
         std::min(safe_data_room(), cold_data_room()) < limit() / kBurstDivisor;
}

}  // namespace hotrapfs::tiering
