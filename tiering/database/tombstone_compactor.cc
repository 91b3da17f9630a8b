#include "tiering/database/tombstone_compactor.h"

#include <algorithm>
#include <utility>

#include "base/blocking.h"
#include "base/log.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kTombstonesWorthCompacting = 2000;
// Compacting everything makes the next safepoint copy everything. So it waits for one delete for
// so many rows that are left: unless space is short, until it frees about as much as it rewrites.
constexpr uint64_t kShareWhenQuiet = 1;
constexpr uint64_t kShareWhenFull = 200;
// Compacting even a short range rewrites the upper levels, which hold up to about so many rows.
constexpr uint64_t kRowsInUpperLevels = 1'000'000;
constexpr std::chrono::seconds kQuietBeforeCompacting(3);

}  // namespace

TombstoneCompactor::TombstoneCompactor(Database& database, const Clock& clock)
    : database_(database), worker_(clock) {
  worker_.Start("tombstones", [this] { return Step(); });
}

void TombstoneCompactor::NoteDeletes(uint64_t count) {
  if (count > 0 && (deletes_ += count) >= kTombstonesWorthCompacting)
    worker_.Wake(kQuietBeforeCompacting);
}

void TombstoneCompactor::NoteScan(std::string_view first, std::string_view limit,
                                  uint64_t tombstones) {
  if (tombstones < kTombstonesWorthCompacting) return;
  const MutexLock lock(range_mutex_);
  // It waits until the scans have lost as much time as it will take.
  stepped_over_ += tombstones;
  if (stepped_over_ < std::min(database_.EstimatedRows(), kRowsInUpperLevels)) return;
  stepped_over_ = 0;
  slow_range_ = {std::string(first), std::string(limit)};
  worker_.Wake(kQuietBeforeCompacting);
}

Status TombstoneCompactor::CompactForSpace() { return CompactAll(kShareWhenFull); }

Worker::Delay TombstoneCompactor::Step() {
  const uint64_t deletes = deletes_;
  const bool quiet =
      deletes == std::exchange(deletes_at_last_step_, deletes) && !database_.exporting();
  Status status = quiet ? CompactAll(kShareWhenQuiet) : Status();
  MutexLock lock(range_mutex_);
  const std::optional<Range> range = std::exchange(slow_range_, std::nullopt);
  lock.Unlock();
  if (range) status.Update(database_.Compact(Family::kRows, range->first, range->limit));
  if (!status.ok()) log::Warning("cannot compact the metadata: {}", status.message());
  return quiet ? Worker::kUntilWoken : kQuietBeforeCompacting;
}

Status TombstoneCompactor::CompactAll(uint64_t share) {
  AboutToBlock();
  const MutexLock lock(compaction_mutex_);
  if (database_.exporting() || deletes_ <= database_.EstimatedRows() / share) return {};
  deletes_ = 0;
  RETURN_IF_ERROR(database_.Compact(Family::kRows, {}, {}));
  RETURN_IF_ERROR(database_.Compact(Family::kCatalog, {}, {}));
  return database_.Flush(Family::kObjects);  // lets the log go too
}

}  // namespace hotrapfs::tiering
