#include "tiering/database/tombstone_sweeper.h"

#include "base/blocking.h"
#include "base/log.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kTombstonesWorthASweep = 2000;
constexpr std::chrono::seconds kQuietBeforeSweep(3);

}  // namespace

TombstoneSweeper::TombstoneSweeper(Database& database) : database_(database) {
  worker_.Start("tombstones", [this] { return Step(); });
}

void TombstoneSweeper::NoteDeletes(uint64_t count) {
  if (count > 0 && (deletes_ += count) >= kTombstonesWorthASweep) worker_.Wake(kQuietBeforeSweep);
}

void TombstoneSweeper::NoteScan(std::string_view first, std::string_view limit,
                                uint64_t tombstones) {
  if (tombstones < kTombstonesWorthASweep) return;
  const std::lock_guard lock(range_mutex_);
  littered_ = {std::string(first), std::string(limit)};
  worker_.Wake(kQuietBeforeSweep);
}

Status TombstoneSweeper::SweepForSpace() { return SweepAll(200); }

Worker::Delay TombstoneSweeper::Step() {
  const uint64_t deletes = deletes_;
  const bool quiet =
      deletes == std::exchange(deletes_at_last_step_, deletes) && !database_.exporting();
  Status status = quiet ? SweepAll(8) : Status();
  std::unique_lock lock(range_mutex_);
  if (const std::optional<Range> range = std::exchange(littered_, std::nullopt)) {
    lock.unlock();
    status.Update(database_.Compact(Family::kRows, range->first, range->limit));
  }
  if (!status.ok()) log::Warning("cannot compact the metadata: {}", status.message());
  return quiet ? Worker::kUntilWoken : kQuietBeforeSweep;
}

Status TombstoneSweeper::SweepAll(uint64_t share) {
  AboutToBlock();
  const std::lock_guard lock(sweep_mutex_);
  if (database_.exporting() || deletes_ <= database_.EstimatedRows() / share) return {};
  deletes_ = 0;
  RETURN_IF_ERROR(database_.Compact(Family::kRows, {}, {}));
  RETURN_IF_ERROR(database_.Compact(Family::kCatalog, {}, {}));
  return database_.Flush(Family::kObjects);  // lets the log go too
}

}  // namespace hotrapfs::tiering
