#include "tiering/move/table_ages.h"

#include <algorithm>
#include <string>

#include "base/coding.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

TableAges::TableAges(Database& database, const Catalog& catalog, const Clock& clock)
    : database_(database), catalog_(catalog), clock_(clock) {
  // Without the row, every table counts as new.
  std::string row;
  std::ignore = database_.Get(Family::kCatalog, kTableAgesKey, &row);
  Decoder in(row);
  period_start_ = WallTime(std::chrono::nanoseconds(in.Signed()));
  aging_below_ = in.Varint();
  old_below_ = in.Varint();
}

Duration TableAges::Update() {
  const WallTime now = clock_.WallNow();
  period_start_ = std::min(period_start_, now);  // the date may have been set back
  if (period_start_ > now - kPeriod) return period_start_ + kPeriod - now;

  period_start_ = now;
  uint64_t newest_limit = aging_below_;
  for (const TableRef& table : catalog_.Tables()->Fast()) {
    newest_limit = std::max(newest_limit, table->shape().number + 1);
  }
  if (newest_limit == old_below_) return kPeriod;  // an idle store writes nothing
  old_below_ = std::exchange(aging_below_, newest_limit);
  std::string row;
  PutSigned(row, std::chrono::nanoseconds(period_start_.time_since_epoch()).count());
  PutVarint(row, aging_below_);
  PutVarint(row, old_below_);
  Database::Batch batch(database_);
  batch.Put(Family::kCatalog, kTableAgesKey, row);
  std::ignore = database_.Write(batch);  // at worst, tables count as new again after a remount
  return kPeriod;
}

}  // namespace hotrapfs::tiering
