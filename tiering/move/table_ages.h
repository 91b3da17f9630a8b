#pragma once

#include <chrono>
#include <cstdint>

#include "base/clock.h"
#include "tiering/catalog/catalog.h"

namespace hotrapfs::tiering {

// Which fast tables are old. Table numbers rise, so it only has to note the newest number once in
// each period, and a table is old after one to two periods. This outlasts the mount. For one thread
// at a time.
class TableAges {
 public:
  // Cold data outlasts a long weekend, and giving its space to first reads writes at most the fast
  // size in this time.
  static constexpr std::chrono::days kPeriod{4};

  TableAges(Database& database, const Catalog& catalog, const Clock& clock);

  // Call it again after the time that it returns.
  Duration Update();
  uint64_t old_below() const { return old_below_; }

 private:
  Database& database_;
  const Catalog& catalog_;
  const Clock& clock_;
  WallTime period_start_;
  uint64_t aging_below_ = 0;  // the tables that there were at that time
  uint64_t old_below_ = 0;
};

}  // namespace hotrapfs::tiering
